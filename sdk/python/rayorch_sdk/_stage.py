"""The `@stage` decorator, and the code that runs a stage.

The decorator reads the stage's ports (its inputs and outputs) from its signature, and records them
in `definitions`. `Running` calls the stage, and turns each result or exception into an outcome.
"""

import functools
import inspect
import os
import re
import traceback
import typing
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, overload

from . import _cbor, _hints
from ._failure import AttemptFailure, Failure, RecordFailure

Target = TypeVar("Target", bound=Callable[..., Any])
Grain = list[bytes | None]
Outcome = list[bytes] | Failure


@dataclass(frozen=True)
class Port:
    name: str
    hint: Any
    optional: bool = False


@dataclass(frozen=True)
class Definition:
    target: Callable[..., Any]
    batch: bool
    inputs: list[Port]
    outputs: list[Port]


definitions: dict[str, Definition] = {}


@overload
def stage(target: Target, /) -> Target: ...
@overload
def stage(
    *, name: str | None = None, batch: bool = False, outputs: Sequence[str] = ()
) -> Callable[[Target], Target]: ...
def stage(
    target: Target | None = None,
    /,
    *,
    name: str | None = None,
    batch: bool = False,
    outputs: Sequence[str] = (),
) -> Target | Callable[[Target], Target]:
    """Makes a stage of a function, or of a class with a `__call__`, and returns it unchanged.

    Positional parameters are inputs; one that allows `None` is optional. The config is a
    function's keyword-only parameters, or a class's `__init__` parameters. A `tuple[A, B]`
    result is several outputs, which `outputs` names.

    With `batch`, each input is a list with an element for each Grain, and so is the result,
    where a `Failure` may stand in for an element. If the call raises, each Grain is run again
    alone, so that only those at fault fail.
    """

    def register(target: Target) -> Target:
        own_name = name or re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", target.__name__).lower()
        if own_name in definitions and definitions[own_name].target is not target:
            raise TypeError(f"two stages are named `{own_name}`")
        definitions[own_name] = _define(target, batch, outputs)
        return target

    return register if target is None else register(target)


def _define(target: Callable[..., Any], batch: bool, names: Sequence[str]) -> Definition:
    is_class = inspect.isclass(target)
    function = inspect.getattr_static(target, "__call__") if is_class else target
    signature = inspect.signature(function, eval_str=True)

    def hint(annotation: Any) -> Any:
        annotation = Any if annotation is signature.empty else annotation
        return _hints.element(annotation) if batch else annotation

    inputs = [
        Port(it.name, hint(it.annotation), _hints.is_optional(hint(it.annotation)))
        for it in list(signature.parameters.values())[is_class:]
        if it.kind in (it.POSITIONAL_ONLY, it.POSITIONAL_OR_KEYWORD)
    ]
    if not inputs:
        raise TypeError(f"the stage `{target.__name__}` takes no input")

    returned = hint(signature.return_annotation)
    hints = typing.get_args(returned) if typing.get_origin(returned) is tuple else ()
    if len(hints) < 2 or ... in hints:
        hints = (returned,) if len(names) < 2 or returned is not Any else (Any,) * len(names)
    if names and len(names) != len(hints):
        raise TypeError(f"`outputs` must name the {len(hints)} that `{target.__name__}` returns")
    names = names or ([f"output{i}" for i in range(len(hints))] if hints[1:] else ["output"])
    outputs = [Port(name, hint) for name, hint in zip(names, hints, strict=True)]
    return Definition(target, batch, inputs, outputs)


def explain(error: Exception) -> Failure:
    if isinstance(error, Failure):
        return error
    if isinstance(error, _hints.Mismatch):
        return RecordFailure(str(error))
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        if frame.f_globals.get("__package__") != __package__:
            place = f" ({os.path.basename(frame.f_code.co_filename)}:{line})"
    return RecordFailure(f"{type(error).__name__}: {error}{place}")


def _configure(target: Callable[..., Any], config: dict[str, Any]) -> Callable[..., Any]:
    is_class = inspect.isclass(target)
    parameters = inspect.signature(target, eval_str=True).parameters.values()
    takes_any = any(it.kind is it.VAR_KEYWORD for it in parameters)
    settings = {
        it.name: it
        for it in parameters
        if it.kind is it.KEYWORD_ONLY or (is_class and it.kind is it.POSITIONAL_OR_KEYWORD)
    }
    for key in config:
        if key not in settings and not takes_any:
            known = ", ".join(settings) or "none"
            raise _hints.Mismatch(f"bad config: unknown key `{key}`; the keys are: {known}")
    for key, setting in settings.items():
        if key in config:
            config[key] = _hints.convert(config[key], setting.annotation, f"bad config: `{key}`")
        elif setting.default is setting.empty:
            raise _hints.Mismatch(f"bad config: missing key `{key}`")
    configured: Callable[..., Any] = (
        target(**config) if is_class else functools.partial(target, **config)
    )
    return configured


class Running:
    """A stage that has been given its config, and can run batches."""

    def __init__(self, definition: Definition, config: bytes) -> None:
        self._definition = definition
        self._inputs = [(port.hint, f"input `{port.name}`") for port in definition.inputs]
        table = _hints.convert(_cbor.decode(config) or {}, dict, "bad config")
        self._call = _configure(definition.target, table)

    def run(self, batch: list[Grain]) -> list[Outcome]:
        """Returns an outcome for each Grain, in order. Raises only `AttemptFailure`."""
        if self._definition.batch:
            return self._run_together(batch)
        return [_outcome(self._run_one, grain) for grain in batch]

    def _run_one(self, grain: Grain) -> list[bytes]:
        return self._encode(self._call(*self._decode(grain)))

    def _run_together(self, batch: list[Grain]) -> list[Outcome]:
        results = _outcome(self._call_together, batch)
        if not isinstance(results, Failure):
            return [_outcome(self._encode, result) for result in results]
        if len(batch) == 1:
            return [results]
        # Run each Grain again alone, so that one bad Grain does not fail the others.
        return [self._run_together([grain])[0] for grain in batch]

    def _call_together(self, batch: list[Grain]) -> list[Any]:
        rows = [_outcome(self._decode, grain) for grain in batch]
        sound = [row for row in rows if not isinstance(row, Failure)]
        results = list(self._call(*map(list, zip(*sound, strict=True)))) if sound else []
        if len(results) != len(sound):
            raise AttemptFailure(
                f"the stage returned {len(results)} results for {len(sound)} Grains"
            )
        remaining = iter(results)
        return [row if isinstance(row, Failure) else next(remaining) for row in rows]

    def _decode(self, grain: Grain) -> list[Any]:
        return [
            None if value is None else _hints.convert(_cbor.decode(value), hint, where)
            for value, (hint, where) in zip(grain, self._inputs, strict=True)
        ]

    def _encode(self, result: Any) -> list[bytes]:
        if isinstance(result, Exception):
            raise result
        count = len(self._definition.outputs)
        if count == 1:
            return [_cbor.encode(result)]
        if not isinstance(result, tuple) or len(result) != count:
            raise RecordFailure(f"the stage must return a tuple of {count} outputs")
        return [_cbor.encode(value) for value in result]


def _outcome(step: Callable[[Any], list[Any]], argument: Any) -> list[Any] | Failure:
    try:
        return step(argument)
    except AttemptFailure:
        raise
    except Exception as error:
        return explain(error)
