"""Between dataclasses and the plain data of JSON."""

import math
from dataclasses import MISSING, fields, is_dataclass
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

# numpy is imported late: the command loads this file before it has limited BLAS's threads.

_Typed = TypeVar("_Typed")
_hints = cache(get_type_hints)


def to_plain(value: Any) -> Any:
    """Dataclasses become dicts, arrays lists, and enums their values. NaN stays.

    A complex array gets a last axis for the real and the imaginary part.
    """
    if type(value) in (float, int, str):  # nearly all of a long run's manifest
        return value
    if hasattr(value, "tolist"):
        import numpy as np

        is_complex = value.dtype.kind == "c"
        return (np.stack([value.real, value.imag], -1) if is_complex else value).tolist()
    if is_dataclass(value):
        return {each.name: to_plain(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, dict):
        return {to_plain(key): to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    return value.value if isinstance(value, Enum) else value


def from_plain(kind: type[_Typed], data: Any) -> _Typed:
    """The reverse, checked against the annotations. Raises KeyError, TypeError or ValueError."""
    return _typed(kind, data, getattr(kind, "__name__", "a value"))


def _typed(kind: Any, data: Any, name: str) -> Any:
    origin, parts = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return None if data is None and NoneType in parts else _typed(parts[0], data, name)
    if is_dataclass(kind) and isinstance(data, dict):
        needed = [
            each.name
            for each in fields(kind)
            if each.name in data or each.default is each.default_factory is MISSING
        ]
        return kind(**{key: _typed(_hints(kind)[key], data[key], key) for key in needed})  # type: ignore[operator, arg-type]
    if origin is list and isinstance(data, list):
        return [_typed(parts[0], item, name) for item in data]
    if isinstance(data, list):
        import numpy as np

        from ._types import ComplexArray, FloatArray

        if kind in (ComplexArray, FloatArray):
            numbers = np.array(data, float)
            return numbers @ [1, 1j] if kind == ComplexArray else numbers
    if isinstance(kind, type) and issubclass(kind, Enum):
        return kind(data)
    if kind is float and (data is None or type(data) is int):  # JSON has no NaN
        return math.nan if data is None else data
    if kind is Any or (isinstance(data, origin or kind) and (kind is bool) == (type(data) is bool)):
        return data
    raise ValueError(f"{name} has the wrong type")
