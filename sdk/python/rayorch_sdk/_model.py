"""Inference through wasi-nn, on the models that the pipeline grants."""

from dataclasses import dataclass

from . import _host
from ._tensor import Tensor


@dataclass(frozen=True, slots=True)
class Model:
    """A model that the stage's `models` key lets it use. It loads when it is first run."""

    name: str

    def run(self, /, *unnamed: Tensor, **named: Tensor) -> dict[str, Tensor]:
        """Takes inputs in the model's order or by name, and returns its outputs in order."""
        inputs = {str(position): tensor for position, tensor in enumerate(unnamed)}
        return _host.current.infer(self.name, inputs | named)

    def metadata(self, key: str) -> str | None:
        """An entry of the model's own metadata, such as its labels."""
        return _host.current.metadata(self.name, key)

    def asset(self, file: str) -> bytes | None:
        """The contents of one of the model's `assets`, such as its tokenizer file."""
        return _host.current.asset(self.name, file)
