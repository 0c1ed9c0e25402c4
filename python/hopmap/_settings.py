"""Python values as the pairs of `--set`."""

import json
import os
from collections.abc import Iterator, Mapping

import numpy as np

from hopmap._errors import InputError


def pairs(settings: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each dotted key with its value in TOML. A nested mapping changes only the keys that it names."""
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from pairs(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", _toml(f"{prefix}{key}", value)


def _toml(key: str, value: object) -> str:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    match value:
        case bool():
            return str(value).lower()
        case int() | float():
            return repr(value)
        case str() | os.PathLike():
            return json.dumps(os.fspath(value), ensure_ascii=False)
        case list() | tuple():
            return f"[{', '.join(_toml(key, item) for item in value)}]"
    raise InputError(f"set: {key} must be a number, a string, a bool or a list of those, not {value!r}")
