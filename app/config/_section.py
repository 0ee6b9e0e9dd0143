"""What every part of the configuration shares. Values arrive as text, and each field says what it makes of it."""

import difflib
import os
import unicodedata
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

import mxl

Key = tuple[str | int, ...]


class Mistake(ValueError):
    """A fault at `key`, counted from the section that raises it."""

    def __init__(self, key: Key, message: str) -> None:
        super().__init__(message)
        self.key = key


def suggestion(word: str, known: Iterable[str]) -> str:
    known = list(known)
    if close := difflib.get_close_matches(word.lower(), known, 1):
        return f"did you mean {close[0]!r}?"
    return f"use one of: {', '.join(known[:20])}" if known else "there are none"


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        """A key with nothing after it is the same as no key."""
        if not isinstance(given, dict):
            return {} if given is None else given
        for key in given:
            if key not in cls.model_fields:
                raise Mistake((key,), f"unknown key; {suggestion(key, cls.model_fields)}")
        return {key: value for key, value in given.items() if value is not None}


def as_list(given: Any) -> Any:
    """One item, or several with commas between them, as the environment has to give them."""
    if isinstance(given, str):
        return [each.strip() for each in given.split(",") if each.strip()]
    return given if isinstance(given, list | tuple) else [given]


def _text(given: str) -> str:
    return unicodedata.normalize("NFC", given)  # so that an id does not depend on how an editor stores an accent


def _path(given: Path, info: ValidationInfo) -> Path:
    if "\0" in str(given):
        raise ValueError("a path cannot hold a null character")
    return Path((info.context or {}).get("folder", "."), os.path.expanduser(given)).absolute()


def _existing(path: Path) -> Path:
    if not os.path.isfile(path):
        raise ValueError(f"there is no file {path}; a relative path counts from the configuration's folder")
    return path


def _rate(given: Any) -> Fraction:
    if isinstance(given, dict) and given.keys() <= {"numerator", "denominator"}:
        given = f"{given.get('numerator')}/{given.get('denominator', 1)}"
    return mxl.parse_rate(str(given))


Text = Annotated[str, AfterValidator(_text)]
Word = BeforeValidator(lambda given: given.strip().lower() if isinstance(given, str) else given)
Many = BeforeValidator(as_list)
Tags = dict[Text, Annotated[list[Text], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]]
LocalPath = Annotated[Path, AfterValidator(_path)]
ExistingFile = Annotated[LocalPath, AfterValidator(_existing)]
Rate = Annotated[Fraction, PlainValidator(_rate)]
