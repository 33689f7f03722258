"""Runs the expand, page, assemble workloads on rayorch-host and on its peers."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

TOP = Path(__file__).resolve().parent.parent
BINARY = TOP / "target/release/rayorch-host"
PARENTS = TOP / "benches/data/parents.jsonl"
PARENTS_ANYWHERE = TOP / "benches/data/parents-anywhere.jsonl"
PEERS = ("rayorch", "raydata", "daft")

Parent = dict[str, Any]


@dataclass
class Run:
    seconds: float
    """The whole process: start-up, ledger and output included."""
    peak_rss_mib: float
    summary: dict[str, Any]

    @property
    def pages_run(self) -> int:
        return int(self.summary["calls"]["page"]["grains"])


def read_parents(path: Path = PARENTS) -> list[Parent]:
    return [json.loads(line) for line in path.read_text().splitlines()]


def healthy(parents: Iterable[Parent]) -> list[Parent]:
    return [{**parent, "poisoned": False} for parent in parents]


def command(workload: str, folder: Path, parents: Sequence[Parent], flags: Sequence[str]) -> list[str]:
    (folder / "parents.jsonl").write_text("".join(json.dumps(parent) + "\n" for parent in parents))
    pipeline = TOP / f"benches/{workload}.toml"
    return [*map(str, [BINARY, "run", pipeline, folder / "parents.jsonl", "-o", folder / "out", "--json"]), *flags]


def check_outputs(workload: str, folder: Path, parents: Sequence[Parent]) -> None:
    """Exactly the healthy parents came back, whole. `assemble` fails one whose pages are out of order."""
    page_bytes = 1 << 20 if workload == "payload" else 32
    kept = [parent for parent in parents if not (workload == "containment" and parent["poisoned"])]
    expected = [(parent["id"], parent["children"], parent["children"] * page_bytes) for parent in kept]
    lines = [line for shard in (folder / "out/documents").glob("*.jsonl") for line in shard.read_text().splitlines()]
    documents = [json.loads(line)["value"] for line in lines]
    if sorted((document["id"], document["pages"], document["bytes"]) for document in documents) != sorted(expected):
        raise RuntimeError(f"{workload}: the outputs are wrong")


def ours(workload: str, parents: Sequence[Parent], *flags: str) -> Run:
    # Under target/, so that the ledger is synced to a real disk even where /tmp is memory.
    with tempfile.TemporaryDirectory(dir=TOP / "target") as name:
        folder = Path(name)
        # GNU time starts it from a small process; a child of this one would inherit our peak memory.
        timed = ["/usr/bin/time", "-f", "%M", "-o", str(folder / "rss"), *command(workload, folder, parents, flags)]
        os.sync()
        started = time.perf_counter()
        done = subprocess.run(timed, capture_output=True, text=True, check=False)
        seconds = time.perf_counter() - started
        if done.returncode not in (0, 3):
            raise RuntimeError(done.stderr)
        check_outputs(workload, folder, parents)
        return Run(seconds, int((folder / "rss").read_text().split()[-1]) / 1024, json.loads(done.stdout))


def ours_median(runs: int, workload: str, parents: Sequence[Parent], *flags: str) -> Run:
    """The run with the median time, after one that warms the compile cache."""
    ours(workload, parents[:1])
    results = [ours(workload, parents, *flags) for _ in range(runs)]
    middle = statistics.median_high(run.seconds for run in results)
    return next(run for run in results if run.seconds == middle)


def peer(system: str, workload: str, *flags: str) -> dict[str, Any]:
    isolated: list[str | Path] = [TOP / "tests/tools/loopback-only", sys.executable, TOP / "benches/peers.py"]
    done = subprocess.run([*isolated, system, workload, PARENTS, *flags], capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{system} failed on {workload}: {done.stdout}{done.stderr[-2000:]}")
    report: dict[str, Any] = json.loads(done.stdout)
    print(
        f"{system:13}{report['wall_no_startup_s']:8.2f} s without start-up, {report['wall_s']:.2f} s with it, "
        f"{report['peak_pss_mib']} MiB, {report['pages_run']} pages run"
    )
    return report


def show(run: Run, label: str = "rayorch-host") -> Run:
    print(f"{label:13}{run.seconds:8.3f} s, {run.peak_rss_mib:.0f} MiB, {run.pages_run} pages run")
    return run


def target(what: str, figure: str, wanted: str, held: bool) -> bool:
    print(f"{'ok    ' if held else 'MISSED'} {what}: {figure} (target: {wanted})")
    return held
