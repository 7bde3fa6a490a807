"""The base of every table that users write: frozen, strict about keys, and clear when wrong."""

import difflib
import reprlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from firbeam.core.aliases import FilePath
from firbeam.core.errors import InputError


def _refuse_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {str(value).lower()}")
    return value


NotAFlag = BeforeValidator(_refuse_flag)
Number = Annotated[float, NotAFlag]
Count = Annotated[int, NotAFlag]
AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)


def nearest(name: str, known: Iterable[str]) -> str:
    """A hint for an unknown name: the near one if there is one, or else all of them."""
    known = list(known)
    close = [each for each in known if each.startswith(f"{name}_")]
    close = close or difflib.get_close_matches(name, known, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(known)}."


@contextmanager
def in_file(path: FilePath) -> Iterator[None]:
    """Put a file's name in front of any complaint about its contents."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class Model(BaseModel):
    """A validated table. Building a wrong one raises `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    if not TYPE_CHECKING:  # type checkers keep pydantic's own signature, field by field

        def __init__(self, /, **fields: Any) -> None:
            try:
                super().__init__(**fields)
            except ValidationError as error:
                raise InputError(_describe(error)) from None

        # Nested tables then skip this method, so that their errors keep their place in the file.
        __init__.__pydantic_base_init__ = True

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        for key in fields if cls.model_config["extra"] == "forbid" else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {cls._hint(key)}")
        return {key: cls._plain(value) for key, value in fields.items()}

    @classmethod
    def _plain(cls, value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray) else value

    @classmethod
    def _hint(cls, key: str) -> str:
        return nearest(key, cls.model_fields)

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        """Only the fields that differ from their defaults, and no tables of numbers."""
        for name, field in type(self).model_fields.items():
            value, default = getattr(self, name), field.get_default(call_default_factory=True)
            if not isinstance(value, np.ndarray) and value != default:
                yield name, value

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return type(self)(**given | changes)


def _describe(error: ValidationError) -> str:
    """The first problem as one sentence, led by its place: `stopband[2].band_hz: ...`."""
    # A key that is missing is often in the wrong table, which another problem then says.
    problem = min(error.errors(), key=lambda each: each["type"] == "missing")
    steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in problem["loc"])
    place, given = "".join(steps).lstrip("."), reprlib.repr(problem["input"])
    match problem["type"]:
        case "missing":
            return f"{place} is missing. Add it."
        case "value_error":
            text = str(problem["ctx"]["error"])
        case "model_type":
            text = f"should be a table of keys and values, not {given}"
        case "tuple_type":
            text = f"should be a list, not {given}"
        case "too_long":
            text = f"should have at most {problem['ctx']['max_length']} entries, not {given}"
        case "too_short":
            text = f"should have at least {problem['ctx']['min_length']} entries, not {given}"
        case _:
            text = f"{problem['msg'].removeprefix('Input ').split(', unable')[0]}, not {given}"
    text = text if text.endswith((".", "?")) else f"{text}."
    return f"{place}: {text}" if place else text
