"""Fills the cache for every processor of this architecture, as the build of an image does."""

from ._cache import BUILDS, machine_code

if __name__ == "__main__":
    for build in BUILDS:
        print(f"{build.name}: {len(machine_code(build))} bytes")
