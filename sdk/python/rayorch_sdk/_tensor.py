"""A model's inputs and outputs."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

ElementType = Literal["fp16", "fp32", "fp64", "bf16", "u8", "i32", "i64"]

_FORMATS = {"fp16": "e", "fp32": "f", "fp64": "d", "bf16": "H", "u8": "B", "i32": "i", "i64": "q"}


@dataclass(frozen=True, slots=True)
class Tensor:
    """`data` is little-endian and row-major. "bf16" values are given as their 16-bit patterns."""

    dims: Sequence[int]
    type: ElementType
    data: bytes

    def __post_init__(self) -> None:
        count = len(self.data) / struct.calcsize(_FORMATS[self.type])
        if count != math.prod(self.dims):
            raise ValueError(f"a tensor of shape {list(self.dims)} cannot hold {count:g} elements")

    @staticmethod
    def of(dims: Sequence[int], values: Sequence[float], type: ElementType = "fp32") -> "Tensor":
        return Tensor(dims, type, struct.pack(f"<{len(values)}{_FORMATS[type]}", *values))

    def values(self) -> list[Any]:
        return list(struct.unpack(f"<{math.prod(self.dims)}{_FORMATS[self.type]}", self.data))
