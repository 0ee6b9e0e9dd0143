"""Resource Query Language in its normalised form, with the extensions that nmos-js uses."""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any
from urllib.parse import unquote

import re2

from .._errors import ApiError
from .._store import Json
from .._time import parse_time
from ..capabilities import FORMAT, flow_parameters
from ._paths import Budget, Path, flatten, folded

MAX_LENGTH, MAX_DEPTH, MAX_PATTERN, MAX_PATTERNS = 16_384, 16, 256, 32
_PATTERN_MEMORY = 64 * 1024
_ORDERINGS = {"gt": operator.gt, "ge": operator.ge, "lt": operator.lt, "le": operator.le}
_LITERALS = {"true": True, "false": False, "null": None}

Test = Callable[[Any, Budget], bool]


@dataclass(frozen=True)
class _Call:
    name: str  # empty for a list in brackets
    arguments: "list[_Call | str]"


@dataclass(frozen=True)
class _Typed:
    """A value that is compared with an attribute only after the attribute has been converted."""

    value: Any
    convert: Callable[[Any], Any] = lambda value: value

    def compare(self, relation: Callable[[Any, Any], bool], found: Any) -> bool:
        try:
            found = self.convert(found)
            return isinstance(found, bool) == isinstance(self.value, bool) and relation(found, self.value)
        except (TypeError, ValueError, KeyError, AttributeError, ZeroDivisionError):
            return False


class Rql:
    """`lookup` gives a resource by id, for `rel`."""

    def __init__(self, text: str, lookup: Callable[[str], Json | None]) -> None:
        self.relational = False  # whether a resource can start or stop matching without itself changing
        self._lookup = lookup
        self._patterns = 0
        self.test = self._compile(_Call("and", _parse(text)))

    def _compile(self, term: _Call | str) -> Test:
        if isinstance(term, str) or not term.name:
            raise ApiError(400, "query.rql: expected an operator, such as eq(label,value)")
        name, arguments = term.name, term.arguments
        if name in ("and", "or"):
            tests, combine = [self._compile(each) for each in arguments], all if name == "and" else any
            return lambda resource, budget: combine(test(resource, budget) for test in tests)
        if name in ("not", "ne", "out", "excludes"):
            if name == "not":
                positive = self._compile(*_arity(term, 1))
            else:
                positive = self._compile(_Call({"ne": "eq", "out": "in", "excludes": "contains"}[name], arguments))
            return lambda resource, budget: not positive(resource, budget)
        if name in ("eq", "in", "contains", *_ORDERINGS):
            return self._comparison(name, *_arity(term, 2))
        if name == "matches":
            return self._matches(term)
        if name in ("rel", "sub"):
            key, inner = _arity(term, 2)
            return self._within(_path(key), self._compile(inner), follow=name == "rel")
        raise ApiError(501, f"query.rql: the operator {name!r:.40} is not supported")

    def _comparison(self, name: str, key: _Call | str, given: _Call | str) -> Test:
        if name == "contains" and isinstance(given, _Call) and given.name:
            return self._within(_path(key), self._compile(given), follow=False)
        listed = given.arguments if name == "in" and isinstance(given, _Call) and not given.name else [given]
        wanted, relation, operand = [_value(each) for each in listed], _ORDERINGS.get(name, operator.eq), _operand(key)
        if name not in _ORDERINGS and (isinstance(key, str) or not key.name) and _path(key).caseless:
            wanted = [_Typed(folded(each.value), folded) if isinstance(each.value, str) else each for each in wanted]

        def test(resource: Any, budget: Budget) -> bool:
            found = operand(resource, budget) or [None]  # an absent attribute equals null
            found = found + flatten([each for each in found if isinstance(each, list)], budget)
            budget.spend(len(found) * len(wanted))
            return any(value.compare(relation, each) for value in wanted for each in found)

        return test

    def _matches(self, term: _Call) -> Test:
        key, given, *flags = _arity(term, 2, 3)
        text = unquote(given.removeprefix("string:")) if isinstance(given, str) else None
        self._patterns += 1
        if text is None or len(text) > MAX_PATTERN or self._patterns > MAX_PATTERNS:
            raise ApiError(400, f"query.rql: the limit is {MAX_PATTERNS} patterns of {MAX_PATTERN} characters")
        options = re2.Options()  # RE2 takes time in proportion to the text, whatever the pattern
        options.case_sensitive, options.log_errors, options.max_mem = flags != ["i"], False, _PATTERN_MEMORY
        try:
            pattern = re2.compile(text, options)
        except re2.error as error:
            raise ApiError(400, f"query.rql: cannot use the pattern {text!r}: {error}") from None
        path, weight = _path(key), pattern.programsize

        def test(resource: Any, budget: Budget) -> bool:
            texts = [each for each in path.leaves(resource, budget) if isinstance(each, str)]
            budget.spend(sum(map(len, texts)) * weight // 200)
            return any(pattern.search(each) for each in texts)

        return test

    def _within(self, path: Path, inner: Test, *, follow: bool) -> Test:
        self.relational |= follow

        def test(resource: Any, budget: Budget) -> bool:
            found = path.leaves(resource, budget)
            if follow:
                found = [other for id in found if isinstance(id, str) and (other := self._lookup(id)) is not None]
            return any(inner(each, budget) for each in found)

        return test


def _parse(text: str) -> list[_Call | str]:
    if len(text) > MAX_LENGTH:
        raise ApiError(400, f"query.rql is longer than the limit of {MAX_LENGTH} characters")
    if "(" not in text:
        text = unquote(text)  # a client that encodes the whole value, brackets included
    stack = [_Call("and", [])]
    word, closed = "", False
    for token in [*re.findall(r"[(),]|[^(),]+", text), ","]:
        if token in ",)":
            arguments = stack[-1].arguments
            if not closed and (word or arguments or token == ","):
                arguments.append(word)
            word, closed = "", token == ")"
            if closed:
                stack.pop()
                if not stack:
                    raise ApiError(400, "query.rql: there is a ) too many")
        elif closed:
            raise ApiError(400, f"query.rql: expected a comma before {token!r:.40}")
        elif token == "(":
            stack[-1].arguments.append(call := _Call(word.strip(), []))
            stack.append(call)
            word = ""
            if len(stack) > MAX_DEPTH + 1:
                raise ApiError(400, f"query.rql is nested deeper than the limit of {MAX_DEPTH}")
        else:
            word = token
    if len(stack) > 1:
        raise ApiError(400, "query.rql: a ) is missing")
    return stack[0].arguments


def _arity(term: _Call, *counts: int) -> list[_Call | str]:
    if len(term.arguments) not in counts:
        raise ApiError(400, f"query.rql: {term.name} takes {' or '.join(map(str, counts))} arguments")
    return term.arguments


def _path(key: _Call | str) -> Path:
    if isinstance(key, str):
        return Path(unquote(key))
    if key.name:
        raise ApiError(501, f"query.rql: the operator {key.name!r:.40} is not supported here")
    return Path(".".join(unquote(each) for each in key.arguments if isinstance(each, str)))


def _operand(key: _Call | str) -> Callable[[Any, Budget], list[Any]]:
    if isinstance(key, _Call) and key.name == "count":
        path = _path(*_arity(key, 1))
        return lambda resource, budget: [
            len(each) for each in path.values(resource, budget) if isinstance(each, list | dict)
        ]
    return _path(key).values


def _value(given: _Call | str) -> _Typed:
    if isinstance(given, _Call):
        raise ApiError(501 if given.name else 400, f"query.rql: {given.name[:40]}(...) cannot be used as a value")
    kind, colon, rest = given.partition(":")
    if colon and kind in _TYPES:
        parse, convert = _TYPES[kind]
        try:
            return _Typed(parse(unquote(rest)), convert)
        except (ValueError, KeyError, ZeroDivisionError):
            raise ApiError(400, f"query.rql: {rest!r:.40} is not a {kind}") from None
    text = unquote(given)
    if re.fullmatch(r"-?(0|[1-9][0-9]{0,18})(\.[0-9]+)?", text):
        return _Typed(float(text) if "." in text else int(text))
    return _Typed(_LITERALS.get(text, text))


def _same(value: Any) -> Any:
    return value


def _fraction(text: str) -> Fraction:
    numerator, _, denominator = text.partition("/")
    return Fraction(int(numerator), int(denominator or 1))


def _api_version(text: str) -> tuple[int, ...]:
    return tuple(map(int, text.removeprefix("v").split(".")))


def _sampling(components: Any) -> Any:
    return flow_parameters({"frame_width": 0, "components": components})[FORMAT + "color_sampling"]


# How each type reads the query's text, and how it reads an attribute.
_TYPES: dict[str, tuple[Callable[[str], Any], Callable[[Any], Any]]] = {
    "string": (str, _same),
    "number": (float, _same),
    "boolean": ({"true": True, "false": False}.__getitem__, _same),
    "rational": (_fraction, lambda value: Fraction(value["numerator"], value.get("denominator", 1))),
    "version": (parse_time, parse_time),
    "api_version": (_api_version, _api_version),
    "sampling": (str, _sampling),
}
