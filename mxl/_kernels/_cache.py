"""The kernels' machine code: which build suits this processor, where it is kept, and having it compiled."""

import contextlib
import fcntl
import hashlib
import logging
import os
import platform
import re
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from .._errors import MxlError

log = logging.getLogger("mxl")

_HERE = Path(__file__).parent
COMPILING_TIME = 300  # seconds; it takes about five
_DIGEST = hashlib.sha256().digest_size


@dataclass(frozen=True)
class Build:
    """Code for a family of processors, so that a cache made on one machine serves another. `needs` are their flags."""

    name: str
    processor: str
    features: str = ""
    needs: str = ""


_AVX2 = "avx avx2 bmi1 bmi2 f16c fma abm movbe"
_AVX512 = f"{_AVX2} avx512f avx512bw avx512cd avx512dq avx512vl avx512vbmi avx512_vnni"
_X86 = (
    Build("avx512", "x86-64-v4", "+avx512vbmi,+avx512vnni", _AVX512),
    Build("avx2", "x86-64-v3", needs=_AVX2),
    Build("sse2", "x86-64"),
)
BUILDS = _X86 if platform.machine() == "x86_64" else (Build(platform.machine(), ""),)
"""The fastest first. The last runs on any processor of the architecture."""


@cache
def usable_builds() -> tuple[Build, ...]:
    flags = None
    with contextlib.suppress(OSError):
        flags = re.search(r"^flags\s*:(.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return tuple(each for each in BUILDS if set(each.needs.split()) <= set(flags[1].split() if flags else ()))


def machine_code(build: Build | None = None) -> bytes:
    """From the cache, or else compiled and kept there. With nowhere to keep it, it is compiled each time."""
    build = build or usable_builds()[0]
    name = f"kernels-{_edition()}-{build.name}.bin"
    if code := next(filter(None, (_read(folder / name) for folder in _folders())), None):
        return code
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(0o755, parents=True, exist_ok=True)
            if _is_trusted(folder):
                return _fill(folder / name, build)
    log.warning("there is no folder to keep compiled kernels in; set XDG_CACHE_HOME to one that can be written")
    return _compile(build)


def _folders() -> Iterator[Path]:
    """Beside the source, as Python does. A container with a read-only root still has the last."""
    yield _HERE / "__pycache__"
    if (home := Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))).is_absolute():
        yield home / "nmos-mxl"
    yield Path(f"/dev/shm/nmos-mxl-kernels-{os.geteuid()}")


def _is_trusted(folder: Path) -> bool:
    """What is in it will be run, so nobody else may have put it there."""
    found = folder.lstat()
    return folder.parent == _HERE or (found.st_uid == os.geteuid() and not found.st_mode & 0o022)


@cache
def _edition() -> str:
    sources = [*sorted(_HERE.glob("*.py")), _HERE.parent / "_formats.py"]
    return hashlib.sha256(b"".join(each.read_bytes() for each in sources)).hexdigest()[:16]


def _read(path: Path) -> bytes | None:
    """A file starts with the digest of the rest, so that one that is damaged or half written is never run."""
    try:
        stored = path.read_bytes() if _is_trusted(path.parent) else b""
    except OSError:
        return None
    return stored[_DIGEST:] if hashlib.sha256(stored[_DIGEST:]).digest() == stored[:_DIGEST] else None


def _fill(path: Path, build: Build) -> bytes:
    """Of the processes that find it missing together, one compiles and the others wait."""
    with path.open("ab") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        if (code := _read(path)) is None:
            code = _compile(build)
            file.truncate(0)
            file.write(hashlib.sha256(code).digest() + code)
        return code


def _compile(build: Build) -> bytes:
    log.info("compiling the pixel kernels for %s, which takes a few seconds and is done once", build.name)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    # numba only translates. The result is optimised once, as a whole.
    environment |= {"NUMBA_OPT": "0", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    command = [sys.executable, "-Pm", f"{__package__}._compiler", build.processor, build.features]
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, env=environment, timeout=COMPILING_TIME
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise MxlError(f"cannot compile the pixel kernels: {error}") from error
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise MxlError(f"cannot compile the pixel kernels: {said or f'the compiler ended with {done.returncode}'}")
    return done.stdout
