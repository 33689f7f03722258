"""The stages of tests/guests/sdk-tour, in Python."""

import logging
from dataclasses import dataclass
from typing import Any

from rayorch_sdk import AttemptFailure, Blob, GroupFailure, Model, RecordFailure, Tensor, stage


@stage
def echo(value: Any) -> Any:
    return value


@stage(outputs=("scaled", "positive"))
def scale(number: int, offset: int | None, *, factor: int) -> tuple[int, bool]:
    scaled = number * factor + (offset or 0)
    return scaled, scaled > 0


@stage
def words(text: str, separator: str | None) -> list[str]:
    return text.split(separator or " ")


@stage
def shout(file: Blob) -> Blob:
    logging.info("read %d bytes", file.size)
    return Blob.write(file.open().read().upper())


@stage
def peek(file: Blob) -> bytes:
    return file.read(1, 3)


@stage
def fail(how: str) -> str:
    if how == "record":
        raise RecordFailure("a bad record")
    if how == "group":
        raise GroupFailure("a bad group")
    if how == "attempt":
        raise AttemptFailure("a bad moment")
    return how


@stage(batch=True)
def parse(text: list[str]) -> list[int]:
    return [int(digits) for digits in text]


@stage(batch=True)
class Total:
    def __init__(self) -> None:
        self.total = 0

    def __call__(self, number: list[int]) -> list[int | RecordFailure]:
        totals: list[int | RecordFailure] = []
        for addend in number:
            self.total += addend
            totals.append(self.total)
        return totals


@dataclass
class Scores:
    dims: list[int]
    scores: list[float]
    labels: str | None


@stage
def orient(channels: int) -> Scores:
    model = Model("orientation")
    pixels = [index % 97 / 64 for index in range(channels * 224 * 224)]
    [output] = model.run(Tensor.of([1, channels, 224, 224], pixels)).values()
    return Scores(list(output.dims), output.values(), model.metadata("character"))
