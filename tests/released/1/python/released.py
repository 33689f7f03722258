"""Uses every public name of the Python SDK 0.1.0. It must pass `mypy --strict`, and run.

Each call is made with positional and with keyword arguments, of the widest types that the release
takes. Each result is assigned to the type that the release returns.
"""

import dataclasses
import enum
import io
from collections.abc import Callable, Mapping, Sequence
from importlib import resources
from typing import Any, Literal

from rayorch_sdk import AttemptFailure, Blob, Failure, GroupFailure, Model, RecordFailure, Tensor, stage

ElementType = Literal["fp16", "fp32", "fp64", "bf16", "u8", "i32", "i64"]


def blobs(data: bytes | bytearray | memoryview, offset: int, length: int | None) -> object:
    blob: Blob = Blob.write(data)
    blob = Blob.write(data=data)
    number: int = blob.id
    assert {Blob(number), Blob(id=number)} == {blob}
    size: int = blob.size
    parts: list[bytes] = [blob.read(), blob.read(offset), blob.read(offset, length)]
    parts += [blob.read(offset=offset), blob.read(length=length)]
    file: io.BufferedReader = blob.open()
    match blob:
        case Blob(found):
            assert found == number
    assert dataclasses.replace(blob, id=7) == Blob(7)
    return size, parts, file


def tensors(dims: Sequence[int], values: Sequence[float], kind: ElementType) -> object:
    tensor: Tensor = Tensor.of(dims, values)
    tensor = Tensor.of(dims, values, kind)
    tensor = Tensor.of(dims=dims, values=values, type=kind)
    fields: tuple[Sequence[int], ElementType, bytes] = (tensor.dims, tensor.type, tensor.data)
    assert {Tensor(*fields), Tensor(dims=dims, type=kind, data=fields[2])} == {tensor}
    assert dataclasses.astuple(tensor)[:3] == fields
    match tensor:
        case Tensor(a, b, c):
            assert (a, b, c) == fields
    elements: list[Any] = tensor.values()
    return elements


def models(name: str, key: str) -> object:
    model: Model = Model(name)
    assert {Model(name=name), dataclasses.replace(model)} == {model}
    own_name: str = model.name
    match model:
        case Model(found):
            assert found == own_name
    entries: list[str | None] = [model.metadata(key), model.metadata(key=key)]
    assets: list[bytes | None] = [model.asset(key), model.asset(file=key)]
    return entries, assets


def inference(model: Model, tensor: Tensor) -> list[dict[str, Tensor]]:
    """Not called, since a model runs only inside the host. An input may have any name."""
    return [model.run(), model.run(tensor, tensor), model.run(tensor, x=tensor, self=tensor)]


def failures(message: str) -> None:
    kinds: list[type[Failure]] = [Failure, RecordFailure, GroupFailure, AttemptFailure]
    for kind in kinds:
        error: Exception = kind(message)
        assert isinstance(error, Failure) and str(error) == message


class Colour(enum.Enum):
    RED = "red"


@dataclasses.dataclass
class Page:
    number: int


@stage
def plain(text: str, file: Blob, /, limit: int | None, *, words: int = 5, **rest: Any) -> bool:
    return len(text) > words


@stage()
def hinted(a: Page, b: Colour, c: Literal[1], d: Sequence[float], e: Mapping[str, bytes]) -> list[int]:
    return []


@stage(name="other-name", outputs=["kept", "count"])
def several(text: str) -> tuple[str, int]:
    return text, 1


@stage(batch=True)
def batch(text: list[str], limit: list[int | None]) -> list[int | Failure]:
    return [RecordFailure("no")]


@stage
class Counter:
    def __init__(self, start: int = 0) -> None:
        self.count = start

    def __call__(self, number: int) -> int:
        return self.count + number


def stages(name: str | None, is_batch: bool, outputs: Sequence[str]) -> object:
    @stage(name=name, batch=is_batch, outputs=outputs)
    def every_option(text: str) -> str:
        return text

    # The decorator returns its target unchanged, and keeps its type.
    function: Callable[[str], str] = every_option
    counter: Counter = Counter(start=1)
    assert counter(2) == 3 and function("a") == "a" and several("a") == ("a", 1)
    return plain("a", Blob(0), limit=None, words=1)


blobs(b"bytes", 1, 2)
blobs(bytearray(2), 0, None)
blobs(memoryview(b"bytes"), 0, None)
KINDS: list[ElementType] = ["fp16", "fp32", "fp64", "bf16", "u8", "i32", "i64"]
for element_type in KINDS:
    tensors((1, 2), (3, 4), element_type)
models("model", "labels")
failures("message")
stages(None, False, ())
assert resources.files("rayorch_sdk").joinpath("py.typed").is_file()
