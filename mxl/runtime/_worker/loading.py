"""Finding a function by its name."""

import importlib
import inspect
import pkgutil
import sys
import sysconfig
import traceback
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from ... import functions
from ..._errors import FunctionError, MxlError
from ..._ports import AnyIn, AnyOut, Port
from ...text import suggestion
from .._code import ENTRY_POINTS, Code
from .._pixel_work import does_pixel_work
from .signature import read_signature

_INSTALLED = tuple({sysconfig.get_path(each) for each in ("stdlib", "platstdlib", "purelib", "platlib")})
_OURS = str(Path(__file__).parents[2])
_preloaded: set[str] = set()


def preload() -> None:
    """Load the built-in types once, for every worker to share."""
    for name in _built_in():
        does_pixel_work(Code(name))
        for role in ("source", "sink"):
            read_signature(find(Code(name, role=role)))
    _preloaded.update(sys.modules)


def find(code: Code) -> Callable[..., Any]:
    try:
        if code.call is not None:
            return _import(code.call, code.search_path)
        if code.type is not None:
            return _type(code.type, code.role)
    except FunctionError:
        raise
    except (Exception, SystemExit) as error:
        raise FunctionError(f"cannot load {code}: {explain(error)}") from error
    return _unchanged_output if code.role == "source" else _unused_input


def users_files(*codes: Code | None) -> tuple[Path, ...]:
    """The source files that have been imported for these functions, apart from installed libraries."""
    named = {code.call.partition(":")[0] for code in codes if code and code.call}
    files = {
        name: getattr(sys.modules[name], "__dict__", {}).get("__file__")
        for name in (sys.modules.keys() - _preloaded if named else ())
    }
    return tuple(
        Path(file).absolute()
        for name, file in sorted(files.items())
        if isinstance(file, str) and (name in named or not file.startswith((*_INSTALLED, _OURS)))
    )


def explain(error: BaseException) -> str:
    """One line, which names the place in the user's own code if the error passed through any."""
    if isinstance(error, MxlError):
        return str(error)
    frames = [each for each in traceback.extract_tb(error.__traceback__) if not each.filename.startswith("<")]
    theirs = [each for each in frames if not each.filename.startswith((*_INSTALLED, _OURS))]
    where = f" ({theirs[-1].filename}:{theirs[-1].lineno})" if theirs else ""
    return f"{type(error).__name__}: {error}"[:1000] + where


def _import(call: str, search_path: Path | None) -> Callable[..., Any]:
    if search_path is not None and str(search_path) not in sys.path[:1]:
        sys.path[:0] = [str(search_path), ""]
    sys.dont_write_bytecode = True  # a cached module is taken for current if its source changes within a second
    importlib.invalidate_caches()
    module, _, name = call.partition(":")
    try:
        found: Any = importlib.import_module(module)
    except ModuleNotFoundError as error:
        if not f"{module}.".startswith(f"{error.name}."):
            raise
        remedy = f"there is no module {error.name}; put it in {search_path}, or install it"
        raise FunctionError(f"cannot load {call}: {error}: {remedy}") from None
    for part in name.split("."):
        if not hasattr(found, part):
            known = [key for key, each in vars(found).items() if getattr(each, "__module__", None) == module]
            raise FunctionError(f"cannot load {call}: {found.__name__} has no {part!r}; {suggestion(part, known)}")
        found = getattr(found, part)
    if not callable(found):
        raise FunctionError(f"cannot load {call}: it is a {type(found).__name__}; name a function or a class")
    function: Callable[..., Any] = found
    return function


@cache
def _built_in() -> tuple[str, ...]:
    return tuple(each.name for each in pkgutil.iter_modules(functions.__path__) if not each.name.startswith("_"))


def _type(name: str, role: str | None) -> Callable[..., Any]:
    """Module `a_b` holds `a_b` or `AB`. One that works both ways holds `ABSource` and `ABSink` instead."""
    found: Any
    if name in _built_in():
        module, title = importlib.import_module(f"{functions.__name__}.{name}"), name.title().replace("_", "")
        for candidate in (title + (role or "source").title(), title, name):
            found = getattr(module, candidate, None)
            if inspect.isclass(found) or inspect.isfunction(found):
                return found
        raise FunctionError(f"{module.__file__} defines neither {name} nor {title}")
    from importlib.metadata import entry_points

    offered = {each.name.lower(): each for each in entry_points(group=ENTRY_POINTS)}
    if name not in offered:
        raise FunctionError(f"there is no type {name!r}; {suggestion(name, [*_built_in(), 'python', *offered])}")
    function: Callable[..., Any] = offered[name].load()
    return function


def _unchanged_output(out: AnyOut) -> None:
    """Draws nothing, for a function of a stream to draw in."""


def _unused_input(input: Annotated[AnyIn, Port(follow=True)]) -> None:
    """Reads nothing, for a function of a stream to read."""
