"""The expand, page, assemble workloads on rayorch, Ray Data and Daft. Prints one JSON line.

    tests/tools/loopback-only python benches/peers.py SYSTEM WORKLOAD PARENTS.jsonl

Only `containment` honours "poisoned". The fields of the output:

  wall_s             from the launch of the process to the last result
  wall_no_startup_s  from the first entry into any stage to the last result
  pages_run          pages that entered the page stage, bad ones included
  peak_pss_mib       peak memory of the process tree, with shared pages counted once
  correct            exactly the healthy parents came back, complete and in page order

This is one file because Ray ships the code of the main module to its workers by value.
"""

import argparse
import json
import os
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

# stage_*: the expand and assemble stages. admit, active: rayorch's input batch size and overlap
# (for containment, the values in the authors' published protocol).
WORKLOADS = {
    "overhead": dict(replicas=2, batch=64, size=32, stage_replicas=1, stage_batch=64, admit=256, active=4),
    "payload": dict(replicas=2, batch=64, size=1 << 20, stage_replicas=1, stage_batch=1, admit=8, active=4),
    "containment": dict(replicas=4, batch=48, size=32, stage_replicas=4, stage_batch=1, admit=32, active=8),
}
HEADER, TRIGGER = "<QI?", 12  # parent id, ordinal, is a trigger; the offset of that flag


Row = dict[str, Any]
Results = Iterator[tuple[int, int]]
Options = argparse.Namespace


class Work:
    """The business logic, identical for all systems. It logs one line per call to a shared file."""

    def __init__(self, log: str, size: int, sleep: float) -> None:
        self.log, self.size, self.sleep = log, size, sleep

    def note(self, event: str, count: int, at: float | None = None) -> None:
        fd = os.open(self.log, os.O_WRONLY | os.O_APPEND)
        os.write(fd, f"{event} {count} {at or time.monotonic()}\n".encode())
        os.close(fd)

    def expand(self, parent: int, children: int, poisoned: bool) -> list[bytes]:
        self.note("expand", 1)
        return [struct.pack(HEADER, parent, i, poisoned and i == 0).ljust(self.size, b"x") for i in range(children)]

    def pages(self, pages: list[bytes]) -> list[bytes | None]:
        """Passes each page through; None marks a trigger, which costs no time."""
        self.note("page", len(pages))
        out = [None if page[TRIGGER] else page for page in pages]
        if self.sleep:
            time.sleep(self.sleep * sum(page is not None for page in out))
        return out

    def assemble(self, parent: int, pages: list[bytes]) -> int:
        """Total bytes, or -1 if a page is out of place."""
        ordered = all(struct.unpack_from(HEADER, page)[:2] == (parent, i) for i, page in enumerate(pages))
        self.note("assemble", 1)
        return sum(map(len, pages)) if ordered else -1


def start_ray(cpus: int, opts: Options) -> Any:
    import ray

    ray.init(
        address="local",
        _node_ip_address="127.0.0.1",
        include_dashboard=False,
        num_cpus=cpus,
        object_store_memory=opts.store_mib << 20,
        logging_level="ERROR",
    )
    return ray


def run_rayorch(parents: list[Row], work: Work, opts: Options) -> Results:
    import rayorch as ro

    ray = start_ray(os.cpu_count() or 1, opts)

    def split(rows: list[Row]) -> list[list[bytes]]:
        return [work.expand(r["id"], r["children"], r["poisoned"]) for r in rows]

    def page(pages: list[bytes]) -> list[Any]:
        return [ro.GroupFailure("poisoned") if p is None else p for p in work.pages(pages)]

    def assemble(rows: list[Row], groups: list[list[bytes]]) -> list[tuple[int, int]]:
        return [(r["id"], work.assemble(r["id"], g)) for r, g in zip(rows, groups, strict=True)]

    class Documents(ro.Pipeline):
        def forward(self, rows: Any) -> Any:
            light = dict(replicas=opts.stage_replicas, batch_size=opts.stage_batch, num_cpus=0)
            pages = ro.F.expand(ro.RayModule(split).ray_options(**light)(rows))
            done = ro.RayModule(page).ray_options(replicas=opts.replicas, batch_size=opts.batch, num_cpus=0)(pages)
            return ro.RayModule(assemble).ray_options(**light)(rows, ro.F.reduce(done))

    try:
        with ro.Executor(Documents()) as executor:
            result = executor.run(parents, input_batch_size=opts.admit, max_active_input_batches=opts.active)
            yield from (row for row in result.outputs if not isinstance(row, ro.OutputIssue))
    finally:
        ray.shutdown()


def run_raydata(parents: list[Row], work: Work, opts: Options) -> Results:
    import pyarrow as pa
    import ray.data

    # Logical CPUs: the page actors must not take the slots that the tasks and the shuffle need.
    start_ray((os.cpu_count() or 1) + opts.replicas, opts)
    ray.data.DataContext.get_current().enable_progress_bars = False

    def split(row: Row) -> Iterator[Row]:
        for i, page in enumerate(work.expand(row["id"], row["children"], row["poisoned"])):
            yield {"id": row["id"], "ordinal": i, "data": page}

    class Page:
        def __call__(self, table: Any) -> Any:
            data = pa.array(work.pages(table["data"].to_pylist()), pa.large_binary())
            return table.drop_columns("data").append_column("data", data)

    def assemble(group: Any) -> Any:
        parent, poisoned = group["id"][0].as_py(), group["data"].null_count > 0
        total = None if poisoned else work.assemble(parent, group.sort_by("ordinal")["data"].to_pylist())
        return pa.table({"id": [parent], "total": pa.array([total], pa.int64())})

    # Blocks are Ray Data's unit of scheduling: aim for a few batches in each, at most 128 blocks.
    blocks = max(opts.replicas, min(128, sum(p["children"] for p in parents) // (4 * opts.batch)))
    if opts.workload == "overhead":
        blocks = min(blocks, 8 * opts.replicas)
    try:
        results = (
            ray.data.from_items(parents, override_num_blocks=min(blocks, len(parents)))
            .flat_map(split)
            .map_batches(
                Page,
                batch_size=opts.batch,
                batch_format="pyarrow",
                num_cpus=1,
                compute=ray.data.ActorPoolStrategy(size=opts.replicas),
            )
            .groupby("id", num_partitions=opts.partitions)
            .map_groups(assemble, batch_format="pyarrow")
        )
        yield from ((r["id"], r["total"]) for r in results.iter_rows() if r["total"] is not None)
    finally:
        ray.shutdown()


def run_daft(parents: list[Row], work: Work, opts: Options) -> Results:
    os.environ["DAFT_PROGRESS_BAR"] = "0"
    import daft
    from daft import DataType, col

    daft.set_runner_native()  # Daft's own choice on one machine
    child = DataType.struct({"ordinal": DataType.int64(), "data": DataType.binary()})

    @daft.func(return_dtype=DataType.list(child))
    def split(parent: int, children: int, poisoned: bool) -> list[Row]:
        return [{"ordinal": i, "data": page} for i, page in enumerate(work.expand(parent, children, poisoned))]

    @daft.cls(max_concurrency=opts.replicas)
    class Page:
        @daft.method.batch(return_dtype=DataType.binary(), batch_size=opts.batch)
        def run(self, pages: Any) -> Any:
            return work.pages(pages.to_pylist())

    @daft.func(return_dtype=DataType.int64())
    def assemble(parent: int, ordinals: list[int], pages: list[Any]) -> int | None:
        if None in pages:
            return None
        return work.assemble(parent, [page for _, page in sorted(zip(ordinals, pages, strict=True))])

    results = (
        daft.from_pylist(parents)
        .into_batches(opts.stage_batch)
        .select("id", split(col("id"), col("children"), col("poisoned")).alias("child"))
        .explode("child")
        .select("id", col("child")["ordinal"].alias("ordinal"), col("child")["data"].alias("data"))
        .into_batches(opts.batch)
        .with_column("data", Page().run(col("data")))
        .groupby("id")
        .agg(col("ordinal").list_agg(), col("data").list_agg())
        .select("id", assemble(col("id"), col("ordinal"), col("data")).alias("total"))
    )
    yield from ((r["id"], r["total"]) for r in results.iter_rows() if r["total"] is not None)


SYSTEMS = {"rayorch": run_rayorch, "raydata": run_raydata, "daft": run_daft}


def load(opts: Options) -> list[Row]:
    with open(opts.parents) as lines:
        parents = [json.loads(line) for line in lines][: opts.limit]
    poison = opts.workload == "containment" and not opts.clean
    # A parent with no children vanishes in the flat systems, so it is left out for all three.
    return [
        {"id": i, "children": p["children"], "poisoned": poison and p["poisoned"]}
        for i, p in enumerate(parents)
        if p["children"]
    ]


def measured_process(opts: Options) -> int:
    parents = load(opts)
    work = Work(opts.log, opts.size, opts.page_ms / 1000 if opts.workload == "containment" else 0)
    results, last = [], None
    for row in SYSTEMS[opts.system](parents, work, opts):
        results.append(row)
        last = time.monotonic()
    work.note("done", 0, last)  # tear-down is not timed
    expected = [(p["id"], p["children"] * opts.size) for p in parents if not p["poisoned"]]
    work.note("correct", int(sorted(results) == expected))
    return 0


def supervise(opts: Options) -> int:
    """Runs the system in a child process, so that sampling memory does not hold its GIL."""
    import psutil

    with tempfile.NamedTemporaryFile("r", suffix=".log") as log:
        launched = time.monotonic()
        child = subprocess.Popen([sys.executable, *sys.argv, "--log", log.name], stdout=sys.stderr)
        top, pss = psutil.Process(child.pid), 0
        while child.poll() is None:
            tree, now_pss = [top, *top.children(recursive=True)], 0
            for process in tree:
                try:
                    if time.monotonic() - launched > opts.timeout:
                        process.kill()
                    now_pss += process.memory_full_info().pss
                except psutil.Error:
                    continue
            pss = max(pss, now_pss)
            time.sleep(0.8)
        events: dict[str, list[tuple[float, int]]] = {}
        for line in log:
            event, count, at = line.split()
            events.setdefault(event, []).append((float(at), int(count)))
    report = {"system": opts.system, "workload": opts.workload}
    if child.returncode:
        print(json.dumps({**report, "error": f"exit status {child.returncode}"}))
        return 1
    first = {event: min(rows)[0] for event, rows in events.items()}
    report.update(
        wall_s=round(first["done"] - launched, 3),
        wall_no_startup_s=round(first["done"] - first["expand"], 3),
        pages_run=sum(n for _, n in events["page"]),
        peak_pss_mib=pss >> 20,
        correct=bool(events["correct"][0][1]),
    )
    print(json.dumps(report))
    return int(not report["correct"])


def main() -> int | str:
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    cli.add_argument("system", choices=SYSTEMS)
    cli.add_argument("workload", choices=WORKLOADS)
    cli.add_argument("parents")
    cli.add_argument("--limit", type=int, help="use only the first N parents")
    cli.add_argument("--page-ms", type=float, default=50, help="containment: sleep per page")
    cli.add_argument("--clean", action="store_true", help="containment: poison nothing")
    cli.add_argument("--store-mib", type=int, default=4096, help="Ray object store size")
    cli.add_argument("--partitions", type=int, default=2, help="Ray Data shuffle partitions")
    cli.add_argument("--timeout", type=float, default=1200)
    cli.add_argument("--log", help=argparse.SUPPRESS)
    for name in WORKLOADS["overhead"]:
        cli.add_argument("--" + name.replace("_", "-"), type=int, help="override the workload's value")
    opts = cli.parse_args()
    if not os.environ.get("PEERS_ISOLATED"):
        return "run this through tests/tools/loopback-only: it keeps Ray and Daft on loopback with telemetry off"
    for name, value in WORKLOADS[opts.workload].items():
        if getattr(opts, name) is None:
            setattr(opts, name, value)
    return measured_process(opts) if opts.log else supervise(opts)


if __name__ == "__main__":
    sys.exit(main())
