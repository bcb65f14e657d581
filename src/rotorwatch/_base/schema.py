"""Validate the TOML files that users write, and word what is wrong with them."""

import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from rotorwatch._base.errors import InputError, suggest
from rotorwatch._base.text import read_text


class Table(BaseModel):
    """An immutable TOML table. Keys may be in any letter case; unknown ones are errors."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, populate_by_name=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        fields = cls.model_fields
        known = dict(fields)
        known |= {field.alias: field for field in fields.values() if field.alias}
        cleaned = {}
        for written, value in data.items():
            key = str(written).strip().lower()
            if key not in known:
                offered = (field.alias or name for name, field in fields.items())
                raise ValueError(f"unknown key '{written}'. {suggest(key, offered)}")
            if key in cleaned:
                raise ValueError(f"the key '{key}' appears twice. Keep one")
            if isinstance(value, bool) and known[key].annotation in (float, float | None, int):
                raise ValueError(f"'{key}' must be a number, not {str(value).lower()}")
            cleaned[key] = value
        return cleaned


TableT = TypeVar("TableT", bound=Table)


def read_toml(path: Path, model: type[TableT]) -> TableT:
    """Read a TOML file as `model`."""
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path}: the file is empty.")
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. "
            "Numbers take a decimal point, and text takes straight quotes."
        ) from error
    return validate(model, data, str(path))


def validate(model: type[TableT], data: Any, source: str) -> TableT:
    """Build `model` from plain data, or raise an `InputError` that starts with `source`."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        location = list(first["loc"])
        if first["type"] == "missing":
            problem = f"the key '{location.pop()}' is missing. Add it"
        elif first["type"] == "value_error":
            problem = str(first["ctx"]["error"])
        else:
            problem = f"{first['msg'].replace('Input', 'the value')}, but is {first['input']!r:.60}"
        message = ": ".join(filter(None, [source, _place(data, location), problem]))
        raise InputError(message if message[-1] in ".?…" else f"{message}.") from None


def _place(data: Any, location: list[int | str]) -> str:
    """Word a path into the data, naming a list's entries by their `name` where they have one."""
    words: list[str] = []
    for step in location:
        if isinstance(step, int) and isinstance(data, list | tuple) and words:
            data = data[step]
            name = data.get("name") if isinstance(data, dict) else None
            words[-1] += f" '{name}'" if name else f" number {step + 1}"
        elif isinstance(data, dict):
            entries = {str(key).lower(): value for key, value in data.items()}
            if str(step).lower() in entries:
                data = entries[str(step).lower()]
                words.append(str(step))
    return ", ".join(words)
