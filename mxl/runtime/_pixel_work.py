"""Telling whether a function uses the compiled kernels, by reading its source. Nothing is imported or run.

A wrong yes costs its worker some memory. A wrong no leaves the kernels to be loaded at their first use.
"""

import ast
import importlib.util
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from ._code import ENTRY_POINTS, Code

_METHODS = ("planes", "set_planes", "rgb", "set_rgb")
_BUILT_IN = Path(__file__).parents[1] / "functions"
_MOST_FILES = 200


def does_pixel_work(code: Code | None) -> bool:
    if code is None:
        return False
    if code.call is not None:
        return _module_does(code.call.partition(":")[0], code.search_path)
    return code.type is not None and _type_does(code.type)


@cache
def _type_does(name: str) -> bool:
    if name.isidentifier() and (file := _BUILT_IN / f"{name}.py").is_file():
        return any(map(_is_pixel_work, _nodes(file)))
    from importlib.metadata import entry_points

    return any(
        _module_does(each.module, None) for each in entry_points(group=ENTRY_POINTS) if each.name.lower() == name
    )


def _module_does(module: str, search_path: Path | None) -> bool:
    """It follows imports within the module's own package, and those of modules in the search path."""
    roots, package = [search_path, Path()] if search_path else [], module.partition(".")[0]
    waiting, seen = _files(module, roots) or _files(module, _installed_in(package)), set[Path]()
    while waiting and len(seen) < _MOST_FILES:
        if (file := waiting.pop()) in seen:
            continue
        seen.add(file)
        for node in _nodes(file):
            if _is_pixel_work(node):
                return True
            for name in _imported(node):
                if level := getattr(node, "level", 0):
                    waiting += _files(name, list(file.parents[level - 1 : level]))
                elif (top := name.partition(".")[0]) != "mxl":
                    waiting += _files(name, [*roots, *_installed_in(top)] if top == package else roots)
    return False


def _is_pixel_work(node: ast.AST) -> bool:
    match node:
        case ast.Attribute(attr="pixels"):
            return True
        case ast.Call(func=ast.Attribute(attr=name)):
            return name in _METHODS
    return "mxl.pixels" in _imported(node)


def _imported(node: ast.AST) -> list[str]:
    if isinstance(node, ast.ImportFrom):
        return [node.module or "", *(f"{node.module or ''}.{each.name}".lstrip(".") for each in node.names)]
    return [each.name for each in node.names] if isinstance(node, ast.Import) else []


def _nodes(file: Path) -> Iterator[ast.AST]:
    """None for a file that cannot be read. Importing it says why."""
    try:
        return ast.walk(ast.parse(file.read_bytes()))
    except (OSError, SyntaxError, ValueError, RecursionError):
        return iter(())


def _files(module: str, roots: list[Path]) -> list[Path]:
    places = [root.joinpath(*module.split(".")) for root in roots]
    return [each for place in places for each in (Path(f"{place}.py"), place / "__init__.py") if each.is_file()]


def _installed_in(package: str) -> list[Path]:
    try:
        spec = importlib.util.find_spec(package)  # which imports nothing, for a name without a dot
    except (ImportError, ValueError):
        return []
    found = spec and (spec.submodule_search_locations or [spec.origin or ""])
    return [Path(each).parent for each in found or () if each]
