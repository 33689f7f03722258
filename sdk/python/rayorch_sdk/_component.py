"""Implements the WIT `stage` interface, on the bindings that componentize-py generates."""

import logging
import sys

from componentize_py_types import Err
from wit_world import exports
from wit_world.exports import stage as wit
from wit_world.imports import blobs, errors, graph, inference, log, models, tensor

from . import _hints, _host, _stage
from ._failure import AttemptFailure, GroupFailure, RecordFailure
from ._tensor import ElementType, Tensor

# In the order of wasi-nn's `tensor-type`.
_ELEMENT_TYPES: list[ElementType] = ["fp16", "fp32", "fp64", "bf16", "u8", "i32", "i64"]


class _ComponentHost(_host.Host):
    def __init__(self) -> None:
        self._loaded: dict[str, tuple[inference.GraphExecutionContext, graph.Graph]] = {}

    def write_blob(self, data: bytes) -> int:
        return blobs.write(data)

    def blob_size(self, blob: int) -> int:
        return blobs.size(blob)

    def read_blob(self, blob: int, offset: int, length: int) -> bytes:
        return blobs.read(blob, offset, length)

    def metadata(self, model: str, key: str) -> str | None:
        return models.metadata(model, key)

    def asset(self, model: str, file: str) -> bytes | None:
        return models.asset(model, file)

    def infer(self, model: str, inputs: dict[str, Tensor]) -> dict[str, Tensor]:
        try:
            if model not in self._loaded:
                loaded = graph.load_by_name(model)
                self._loaded[model] = (loaded.init_execution_context(), loaded)
            outputs = self._loaded[model][0].compute([(k, _send(v)) for k, v in inputs.items()])
        except Err as failure:
            with failure.value as error:
                code, message = error.code(), f"model `{model}`: {error.data()}"
        else:
            return {name: _receive(output) for name, output in outputs}
        bad_input = code in (errors.ErrorCode.INVALID_ARGUMENT, errors.ErrorCode.TOO_LARGE)
        raise RecordFailure(message) if bad_input else AttemptFailure(message)


def _send(value: Tensor) -> tensor.Tensor:
    kind = tensor.TensorType(_ELEMENT_TYPES.index(value.type))
    return tensor.Tensor([int(dim) for dim in value.dims], kind, bytes(value.data))


def _receive(value: tensor.Tensor) -> Tensor:
    with value:
        return Tensor(value.dimensions(), _ELEMENT_TYPES[value.ty().value], value.data())


class _HostLog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = log.Level(min(max(record.levelno // 10 - 1, 0), log.Level.ERROR.value))
        log.write(level, _printable(self.format(record)))


def _printable(message: object) -> str:
    """Replaces lone surrogates: passing text that is not valid Unicode to the host would trap."""
    return str(message).encode(errors="replace").decode()


def _port(port: _stage.Port) -> wit.Port:
    return wit.Port(port.name, wit.Shape[_hints.shape(port.hint).upper()], port.optional)


def _outcome(outcome: _stage.Outcome) -> wit.Outcome:
    if isinstance(outcome, list):
        return wit.Outcome_Values(outcome)
    if isinstance(outcome, GroupFailure):
        return wit.Outcome_GroupFailure(_printable(outcome))
    return wit.Outcome_RecordFailure(_printable(outcome))


class Stage(exports.Stage):
    # Kept on the class, because componentize-py makes a new `Stage` for each call from the host.
    running: _stage.Running

    def stages(self) -> list[str]:
        return list(_stage.definitions)

    def init(self, name: str, config: bytes) -> wit.Signature:
        # This cannot be done at import: modules are imported while the component is built, when
        # there is no host to call.
        _host.current = _ComponentHost()
        logging.basicConfig(level="INFO", format="%(message)s", handlers=[_HostLog()], force=True)
        definition = _stage.definitions.get(name)
        if definition is None:
            raise Err(f"no stage `{name}`; the plugin has: {', '.join(self.stages())}")
        try:
            Stage.running = _stage.Running(definition, config)
        except Exception as error:
            message = _printable(_stage.explain(error))
        else:
            return wit.Signature(
                [*map(_port, definition.inputs)], [*map(_port, definition.outputs)]
            )
        raise Err(message)

    def run(self, batch: list[_stage.Grain]) -> list[wit.Outcome]:
        try:
            return [_outcome(outcome) for outcome in Stage.running.run(batch)]
        except AttemptFailure as failure:
            message = _printable(failure)
        finally:
            sys.stdout.flush()
        raise Err(message)
