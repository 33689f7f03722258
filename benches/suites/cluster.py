"""Scaling, the coordinator's ceiling and blob throughput, with worker processes on loopback."""

import json
import os
import secrets
import subprocess
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from workloads import BINARY, TOP, Parent, check_outputs, command, healthy, ours, read_parents, target

PACKAGES: list[str] = []
PAGE_MS = 10


@dataclass
class ClusterRun:
    seconds: float
    """From the moment that every worker has joined to the coordinator's exit."""
    coordinator_cpu_seconds: float
    summary: dict[str, Any]


def on_cluster(workload: str, parents: Sequence[Parent], workers: Sequence[Sequence[str]], *flags: str) -> ClusterRun:
    environment = {**os.environ, "RAYORCH_TOKEN": secrets.token_hex(32)}
    with tempfile.TemporaryDirectory(dir=TOP / "target") as name:
        listen = ["--listen=127.0.0.1:0", f"--min-workers={len(workers)}"]
        arguments = command(workload, Path(name), parents, [*flags, *listen])
        run = subprocess.Popen(arguments, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        assert run.stdout and run.stderr
        processes: list[subprocess.Popen[Any]] = [run]
        started, log = 0.0, ""
        try:
            for line in run.stderr:
                log += line
                if "listening on" in line:
                    join = [str(BINARY), "worker", "--join", line.split()[-1], "--wait=30s"]
                    quiet = subprocess.DEVNULL
                    processes += [subprocess.Popen([*join, *own], env=environment, stderr=quiet) for own in workers]
                elif "starting, with" in line:
                    started = time.perf_counter()
            _, status, usage = os.wait4(run.pid, 0)
            seconds, run.returncode = time.perf_counter() - started, status
        finally:
            for process in processes:
                process.kill()
                process.wait()
        if status or not started:
            raise RuntimeError(log)
        check_outputs(workload, Path(name), parents)
        return ClusterRun(seconds, usage.ru_utime + usage.ru_stime, json.loads(run.stdout.read()))


def scaling(parents: list[Parent]) -> bool:
    flags = (f"--set=stages.page.config.page_ms={PAGE_MS}", "--set=stages.page.replicas=1")
    seconds = {}
    for count in (64, 4):
        seconds[count] = on_cluster("containment", parents, [["--cores=1"]] * count, *flags).seconds
        ideal = sum(parent["children"] for parent in parents) * PAGE_MS / 1000 / count
        print(f"{count:2} workers: {seconds[count]:.2f} s (the sleeps alone: {ideal:.2f} s)")
    speedup = seconds[4] / seconds[64]
    return target("4 to 64 workers, simulated cost", f"{speedup:.2f}x", "15.2x", speedup >= 15.2)


def ceiling(parents: list[Parent]) -> bool:
    many = [{**parent, "id": number} for number, parent in enumerate(parents * 20)]
    run = on_cluster("overhead", many, [["--cores=1"]] * 2)
    grains = sum(call["grains"] for call in run.summary["calls"].values())
    batches = sum(call["batches"] for call in run.summary["calls"].values())
    print(f"{grains} Grains in {batches} batches; the coordinator used {run.coordinator_cpu_seconds:.2f} CPU seconds")
    rate = grains / run.seconds
    return target("the coordinator's ceiling", f"{rate:,.0f} Grains a second", "100,000", rate >= 100_000)


def blob_throughput(parents: list[Parent]) -> bool:
    places = {"split": "maker", "page": "reader", "assemble": "reader"}
    flags = [f"--set=stages.{stage}.labels=['{label}']" for stage, label in places.items()]
    workers = [[f"--label={label}", f"--name={label}", "--memory=2GiB"] for label in ("maker", "reader")]
    run = on_cluster("payload", parents[:150], workers, *flags)
    moved = run.summary["workers"]["reader"]["fetched_bytes"]
    print(f"blobs between two workers: {moved / run.seconds / 1e6:.0f} MB a second")
    once = sum(parent["children"] for parent in parents[:150]) << 20
    return target("bytes moved", f"{moved / once:.3f} of the pages' size", "each once", moved == once)


def run() -> bool:
    parents = healthy(read_parents())
    ours("overhead", parents[:1])
    return all([ceiling(parents), blob_throughput(parents), scaling(parents)])
