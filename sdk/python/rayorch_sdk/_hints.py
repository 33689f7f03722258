"""Reads a stage's type hints, and checks and converts decoded values to match them."""

import dataclasses
import enum
import functools
import types
import typing
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from ._blob import Blob

_KINDS: dict[object, str] = {
    type(None): "null",
    bool: "a boolean",
    int: "an integer",
    float: "a float",
    str: "text",
    bytes: "bytes",
    list: "a list",
    dict: "a map",
    Blob: "a blob",
}
_field_hints = functools.cache(typing.get_type_hints)


class Mismatch(Exception):
    """A value does not fit its hint."""


def _alternatives(hint: Any) -> tuple[Any, ...]:
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    return typing.get_args(hint) if is_union else (hint,)


def is_optional(hint: Any) -> bool:
    return type(None) in _alternatives(hint)


def shape(hint: Any) -> str:
    present = [typing.get_origin(it) or it for it in _alternatives(hint) if it is not type(None)]
    if present == [bool]:
        return "boolean"
    return "list" if present in ([list], [Sequence]) else "any"


def element(hint: Any) -> Any:
    """The `T` of `list[T]` or `list[T | Failure]`: exception types are left out of a union."""
    alternatives = _alternatives(next(iter(typing.get_args(hint)), Any))
    kept = [it for it in alternatives if not (isinstance(it, type) and issubclass(it, Exception))]
    return typing.Union[tuple(kept)]  # noqa: UP007


def convert(value: Any, hint: Any, where: str) -> Any:
    """Checks `value`, and builds the dataclasses, tuples and enums that `hint` asks for."""
    if hint is Any or type(value) is hint:
        return value
    origin, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
    if len(alternatives := _alternatives(hint)) > 1:
        return _convert_union(value, alternatives, where)
    if origin is float and type(value) is int:
        return float(value)
    if origin is Literal or isinstance(origin, enum.EnumMeta):
        choices = [(it, it) for it in arguments] or [(it.value, it) for it in hint]
        for plain, choice in choices:
            if plain == value:
                return choice
        raise Mismatch(f"{where}: expected one of {[it for it, _ in choices]}, found {value!r}")

    if origin in (list, Sequence, tuple, set, frozenset):
        _expect(value, list, where)
        hints = [arguments[0] if arguments else Any] * len(value)
        if origin is tuple and arguments and arguments[-1] is not ...:
            hints = list(arguments)
        if len(hints) != len(value):
            raise Mismatch(f"{where}: expected {len(hints)} items, found {len(value)}")
        items = [convert(item, hints[i], f"{where}[{i}]") for i, item in enumerate(value)]
        return items if origin is Sequence else origin(items)
    if origin in (dict, Mapping):
        _expect(value, dict, where)
        inner = arguments[1] if arguments else Any
        return {key: convert(item, inner, f"{where}.{key}") for key, item in value.items()}
    if origin in _KINDS:
        _expect(value, origin, where)
    elif dataclasses.is_dataclass(origin):
        return _convert_dataclass(value, origin, where)
    return value


def _expect(value: object, kind: type, where: str) -> None:
    if type(value) is not kind:
        raise Mismatch(f"{where}: expected {_KINDS[kind]}, found {_KINDS[type(value)]}")


def _convert_union(value: Any, alternatives: tuple[Any, ...], where: str) -> Any:
    if type(value) in alternatives:
        return value
    mismatches = []
    for alternative in alternatives:
        try:
            return convert(value, alternative, where)
        except Mismatch as mismatch:
            mismatches.append(mismatch)
    raise mismatches[0]


def _convert_dataclass(value: Any, kind: Any, where: str) -> Any:
    _expect(value, dict, where)
    hints = _field_hints(kind)
    names = [it.name for it in dataclasses.fields(kind) if it.init and it.name in value]
    fields = {name: convert(value[name], hints[name], f"{where}.{name}") for name in names}
    try:
        return kind(**fields)
    except TypeError as error:
        raise Mismatch(f"{where}: {error}") from None
