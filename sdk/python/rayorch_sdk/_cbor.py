"""Encodes and decodes the CBOR values that a stage exchanges with the host.

The SDK has its own codec because CBOR libraries are native extensions, which a component cannot
load.
"""

import dataclasses
import enum
import struct
from collections.abc import Mapping

from ._blob import Blob

_UNSIGNED, _NEGATIVE, _BYTES, _TEXT, _LIST, _MAP, _TAG, _SIMPLE = range(8)
_BLOB_TAG = 29282
_INDEFINITE, _BREAK = 31, 0xFF
_CONSTANTS = {20: False, 21: True, 22: None}
_FLOATS = {25: struct.Struct(">e"), 26: struct.Struct(">f"), 27: struct.Struct(">d")}


def encode(value: object) -> bytes:
    out = bytearray()
    _write(out, value)
    return bytes(out)


def _head(out: bytearray, major: int, number: int) -> None:
    if number < 24:
        out.append(major << 5 | number)
        return
    for power in range(4):
        if number < 1 << (8 << power):
            out.append(major << 5 | 24 + power)
            out += number.to_bytes(1 << power)
            return
    raise OverflowError("an integer does not fit in 64 bits")


def _write(out: bytearray, value: object) -> None:
    if isinstance(value, str):
        data = value.encode()
        _head(out, _TEXT, len(data))
        out += data
    elif isinstance(value, bool):
        out.append(0xF5 if value else 0xF4)
    elif isinstance(value, int):
        if value < -(1 << 63):
            raise OverflowError("an integer does not fit in 64 bits")
        _head(out, *((_UNSIGNED, value) if value >= 0 else (_NEGATIVE, ~value)))
    elif value is None:
        out.append(0xF6)
    elif isinstance(value, float):
        out += struct.pack(">Bd", 0xFB, value)
    elif isinstance(value, (list, tuple)):
        _head(out, _LIST, len(value))
        for item in value:
            _write(out, item)
    elif isinstance(value, Mapping):
        _head(out, _MAP, len(value))
        for key, item in value.items():
            if not isinstance(key, str):
                raise TypeError("the keys of a map must be text")
            _write(out, key)
            _write(out, item)
    elif isinstance(value, (bytes, bytearray, memoryview)):
        data = bytes(value)
        _head(out, _BYTES, len(data))
        out += data
    elif isinstance(value, Blob):
        _head(out, _TAG, _BLOB_TAG)
        _head(out, _UNSIGNED, value.id)
    elif isinstance(value, enum.Enum):
        _write(out, value.value)
    elif dataclasses.is_dataclass(value):
        _write(out, {field.name: getattr(value, field.name) for field in dataclasses.fields(value)})
    else:
        raise TypeError(f"a port cannot carry a `{type(value).__name__}`")


def decode(data: bytes) -> object:
    """Decodes one value. The host has validated `data`, so malformed CBOR is not checked for."""
    return _read(data, 0)[0]


def _read(data: bytes, at: int) -> tuple[object, int]:
    major, info = data[at] >> 5, data[at] & 31
    at += 1
    if major == _SIMPLE:
        if info in _CONSTANTS:
            return _CONSTANTS[info], at
        return _FLOATS[info].unpack_from(data, at)[0], at + _FLOATS[info].size

    number = info
    if 24 <= info < _INDEFINITE:
        start, at = at, at + (1 << info - 24)
        number = int.from_bytes(data[start:at])
    if major == _TEXT:
        return data[at : at + number].decode(), at + number
    if major == _UNSIGNED:
        return number, at
    if major == _NEGATIVE:
        return ~number, at
    if major == _BYTES:
        return data[at : at + number], at + number
    if major == _TAG:
        blob, at = _read(data, at)
        assert isinstance(blob, int)
        return Blob(blob), at

    items: list[object] = []
    count = number * 2 if major == _MAP else number
    while data[at] != _BREAK if info == _INDEFINITE else len(items) < count:
        item, at = _read(data, at)
        items.append(item)
    at += info == _INDEFINITE
    return (items if major == _LIST else dict(zip(items[::2], items[1::2], strict=True))), at
