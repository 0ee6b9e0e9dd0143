"""Code that was written for the released `mxl` and `nmos` still finds its names, and its calls still fit."""

import functools
import importlib
import inspect

import pytest

from tests.released.nodes import record

LIBRARY = record("library")


def misfit(recorded, function):
    """Why a call that fitted the recorded parameters no longer does, if so."""
    if recorded.startswith("async") != inspect.iscoroutinefunction(function):
        return "it has changed between plain and async"
    old = inspect.signature(eval(f"lambda {recorded.partition('(')[2][:-1].replace('=', '=None')}: None")).parameters
    new = inspect.signature(function)
    in_order = [name for name, each in old.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
    named = {name: each for name, each in old.items() if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)}
    open_ended = {each.kind for name, each in old.items() if name not in named}
    if list(new.parameters)[: len(in_order)] != in_order:
        return "the names or the order have changed"
    if not open_ended <= {each.kind for each in new.parameters.values()}:
        return "it no longer takes any number of arguments"
    try:
        new.bind(*in_order, **dict.fromkeys(named.keys() - in_order))
        new.bind(**dict.fromkeys(named))
        new.bind(**{name: None for name, each in named.items() if each.default is each.empty})
    except TypeError as error:
        return str(error)
    return None


def is_declared(owner, name):
    """An attribute of instances counts if the class annotates it."""
    return hasattr(owner, name) or any(name in inspect.get_annotations(each) for each in getattr(owner, "__mro__", ()))


@pytest.mark.parametrize("package", LIBRARY)
def test_every_released_name_exists_and_takes_its_parameters(package):
    module, problems = importlib.import_module(package), {}
    for name, parameters in LIBRARY[package].items():
        *path, last = name.split(".")
        owner = functools.reduce(lambda found, each: getattr(found, each, None), path, module)
        if not is_declared(owner, last) or not (path or last in module.__all__):
            problems[name] = "it is gone"
        elif parameters and (why := misfit(parameters, getattr(owner, last))):
            problems[name] = f"{why}; it was {parameters}"
    assert problems == {}


@pytest.mark.parametrize(
    ("function", "fits"),
    [
        (lambda a, b=1, *, c=1: None, True),
        (lambda a=1, b=1, c=1, d=1, *, e=1: None, True),
        (lambda a, x=1, b=1, *, c=1: None, False),
        (lambda a, b, *, c=1: None, False),
        (lambda a, *, b=1, c=1: None, False),
        (lambda a, /, b=1, *, c=1: None, False),
        (lambda a, b=1: None, False),
        (lambda a, b=1, *, c=1, d: None, False),
    ],
)
def test_only_a_change_that_breaks_a_caller_counts(function, fits):
    assert (misfit("(a, b=, *, c=)", function) is None) == fits
