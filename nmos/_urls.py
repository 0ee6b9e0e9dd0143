"""Links that stay right when an API is served under a prefix."""

from urllib.parse import quote


def prefix_of(path: str) -> str:
    """What comes before `/x-nmos/` in the path of a request, ready for a URL."""
    prefix, found, _ = path.partition("/x-nmos/")
    return quote(prefix) if found else ""
