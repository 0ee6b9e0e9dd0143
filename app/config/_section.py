"""What every part of the configuration shares. Values arrive as text, and each field says what it makes of it."""

import os
import unicodedata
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
from mxl.text import suggestion

Key = tuple[str | int, ...]


class Mistake(ValueError):
    """A fault at `key`, counted from the section that raises it."""

    def __init__(self, key: Key, message: str) -> None:
        super().__init__(message)
        self.key = key


class UnknownKey(str):
    """Stands for the value of a key that does not exist, and is the advice to give."""


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        """A key with nothing after it is the same as no key."""
        if not isinstance(given, dict):
            return {} if given is None else given
        known = cls.model_fields
        stray = () if cls.model_config["extra"] == "allow" else given.keys() - known
        return {
            key: UnknownKey(suggestion(key, known)) if key in stray else value
            for key, value in given.items()
            if value is not None or key in stray
        }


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


def _name(given: str) -> str:
    if not 0 < len(given) <= 64 or not given.isprintable() or "/" in given or not given.strip("."):
        raise ValueError("a name is 1 to 64 printable characters with no slash; put anything else in `label`")
    return given


Text = Annotated[str, AfterValidator(_text)]
Name = Annotated[Text, AfterValidator(_name)]
Word = BeforeValidator(lambda given: given.strip().lower() if isinstance(given, str) else given)
Many = BeforeValidator(as_list)
Tags = dict[Text, Annotated[list[Text], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]]
LocalPath = Annotated[Path, AfterValidator(_path)]
ExistingFile = Annotated[LocalPath, AfterValidator(_existing)]
Rate = Annotated[Fraction, PlainValidator(_rate)]
