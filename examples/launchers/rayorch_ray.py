"""Runs a rayorch-host pipeline on an existing Ray cluster.

    python rayorch_ray.py --workers count=8,cpus=16 --workers count=2,cpus=4,gpus=1 -- pdf-to-markdown pdfs -o out

The coordinator is a child of this process. Each worker is a Ray task, which Ray places and restarts.
No pipeline data passes through Ray, and its nodes need only the rayorch-host binary.
"""

import argparse
import ctypes
import os
import secrets
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import ray

_PR_SET_PDEATHSIG = 1
# A worker that was refused, gave up waiting or was given wrong flags would only do so again.
_FINAL_STATUSES = (1, 2)


@dataclass(frozen=True, kw_only=True)
class Workers:
    """A group of like workers, and what Ray reserves for each of them."""

    count: int = 1
    cpus: int = 1
    gpus: float = 0
    labels: Sequence[str] = ()
    resources: Mapping[str, float] = field(default_factory=dict)
    """Ray's custom resources."""
    flags: Sequence[str] = ()
    """More arguments of `rayorch-host worker`."""

    def __post_init__(self) -> None:
        if self.count < 1 or self.cpus < 1 or self.gpus < 0:
            raise ValueError("count and cpus must be at least 1, and gpus at least 0")


class LaunchError(RuntimeError):
    """No worker of some group could run, so the run was stopped."""


def run(arguments: Sequence[str], workers: Sequence[Workers], *, binary: str = "rayorch-host", port: int = 0) -> int:
    """Runs `rayorch-host run ARGUMENTS` on the workers, and returns its exit status.

    `binary` must be found on every node. `port` is the coordinator's UDP port: any free one by default.
    """
    if not workers:
        raise ValueError("at least one group of workers is needed")
    if not ray.is_initialized():
        ray.init(address=os.environ.get("RAY_ADDRESS", "auto"))
    # Otherwise every node would have to be able to import this file.
    ray.cloudpickle.register_pickle_by_value(sys.modules[__name__])

    address = _address(ray.util.get_node_ip_address(), port)
    token = secrets.token_hex(32)
    coordinator = subprocess.Popen(
        [binary, "run", "--listen", address, *arguments],
        env={**os.environ, "RAYORCH_TOKEN": token},
        preexec_fn=_die_with_parent(),
        # Ctrl-C then reaches it only through `terminate` below: a second signal would cut its stop short.
        start_new_session=True,
    )
    tasks: dict[Any, int] = {}
    try:
        for number, group in enumerate(workers):
            for index in range(group.count):
                tasks[_submit(group, f"ray-{number}-{index}", binary, address, token)] = number
        return _watch(coordinator, tasks)
    finally:
        coordinator.terminate()
        coordinator.wait()
        for task in tasks:
            ray.cancel(task, force=True)


def _address(host: str, port: int) -> str:
    is_ipv6 = ":" in host
    with socket.socket(socket.AF_INET6 if is_ipv6 else socket.AF_INET, socket.SOCK_DGRAM) as trial:
        trial.bind((host, port))
        port = trial.getsockname()[1]
    return f"[{host}]:{port}" if is_ipv6 else f"{host}:{port}"


def _die_with_parent() -> Callable[[], object]:
    """Ray ends its processes with SIGKILL, and an orphan would keep cores and GPUs that Ray counts as free."""
    if sys.platform != "linux":
        return lambda: None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))


def _submit(group: Workers, name: str, binary: str, address: str, token: str) -> Any:
    command = [binary, "worker", "--join", address, "--name", name, "--cores", str(group.cpus)]
    command += [*(f"--label={label}" for label in group.labels), *group.flags]
    # An argument of the task, since a runtime_env is shown on Ray's dashboard.
    environment = {"RAYORCH_TOKEN": token}
    if not group.gpus:
        # Ray sets this only for a task that asks for a GPU.
        environment["CUDA_VISIBLE_DEVICES"] = ""
    task = ray.remote(_work).options(
        name=f"rayorch-host {name}",
        num_cpus=group.cpus,
        num_gpus=group.gpus,
        resources=dict(group.resources),
        max_retries=-1,
        retry_exceptions=[ChildProcessError],
    )
    return task.remote(command, environment)


def _work(command: list[str], environment: dict[str, str]) -> None:
    status = subprocess.call(command, env={**os.environ, **environment}, preexec_fn=_die_with_parent())
    if status in _FINAL_STATUSES:
        raise RuntimeError(f"`{' '.join(command)}` exited with status {status}")
    # A drained worker is replaced like a killed one. Once the run is over, the task is cancelled in this pause.
    time.sleep(2)
    raise ChildProcessError(f"the worker ended with status {status}")


def _watch(coordinator: "subprocess.Popen[bytes]", tasks: dict[Any, int]) -> int:
    """Waits for the coordinator, and takes out of `tasks` those that Ray will not restart."""
    while (status := coordinator.poll()) is None:
        ended, _ = ray.wait(list(tasks), timeout=0.2)
        for task in ended:
            group = tasks.pop(task)
            try:
                ray.get(task)
            except ray.exceptions.RayError as error:
                cause = getattr(error, "cause", error)
                if group not in tasks.values():
                    raise LaunchError(f"no worker of group {group} is left: {cause}") from error
                print(f"warning: a worker of group {group} will not be restarted: {cause}", file=sys.stderr)
    return status if status >= 0 else 128 - status


def _parse_workers(text: str) -> Workers:
    numbers: dict[str, Any] = {}
    labels = []
    try:
        for key, _, value in (item.partition("=") for item in text.split(",")):
            if key == "label":
                labels.append(value)
            elif key in ("count", "cpus", "gpus"):
                numbers[key] = float(value) if key == "gpus" else int(value)
            else:
                raise ValueError(f"`{key}` is none of count, cpus, gpus and label")
        return Workers(labels=labels, **numbers)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def main() -> int:
    parser = argparse.ArgumentParser(description="Runs a rayorch-host pipeline on the Ray cluster at RAY_ADDRESS.")
    parser.add_argument(
        "--workers",
        action="append",
        required=True,
        type=_parse_workers,
        metavar="count=N,cpus=N,gpus=N,label=L",
        help="a group of like workers; may be repeated",
    )
    parser.add_argument("--binary", default="rayorch-host", help="where every node has rayorch-host")
    parser.add_argument("--port", type=int, default=0, help="the coordinator's UDP port (default: any free one)")
    parser.add_argument("arguments", nargs="+", help="after `--`, the arguments of `rayorch-host run`")
    options = parser.parse_args()
    # Ray prints its notices to stdout, which belongs to the coordinator's --json.
    sys.stdout = sys.stderr
    try:
        return run(options.arguments, options.workers, binary=options.binary, port=options.port)
    except (LaunchError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 1


if __name__ == "__main__":
    sys.exit(main())
