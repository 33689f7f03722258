"""JSON Lines to Parquet: ten times the rows must not take much more memory."""

import json
import random
import subprocess
import tempfile
import time
from pathlib import Path

import pyarrow.compute as pc
import pyarrow.parquet as pq

from workloads import BINARY, TOP, target

PACKAGES: list[str] = ["pyarrow==26.0.1"]

ROWS = 1_000_000
MOST_GROWTH = 1.5
PIPELINE = """
format = 1
source = { jsonl = "*.jsonl", port = "row" }
sinks.row = { parquet = "rows/{shard}.parquet" }
"""


def write_rows(path: Path, count: int) -> None:
    chance = random.Random(0)
    words = [chance.randbytes(3).hex() for _ in range(5000)]
    with path.open("w") as file:
        for number in range(count):
            text = " ".join(chance.choices(words, k=20))
            vector = [round(chance.random(), 4) for _ in range(8)]
            print(json.dumps({"id": number, "text": text, "meta": {"vector": vector}}), file=file)


def peak_mib(count: int) -> float:
    with tempfile.TemporaryDirectory(dir=TOP / "target") as name:
        folder = Path(name)
        (folder / "pipeline.toml").write_text(PIPELINE)
        write_rows(folder / "in.jsonl", count)
        # GNU time starts it from a small process; a child of this one would inherit our peak memory.
        timed = ["/usr/bin/time", "-f", "%M", "-o", "rss", str(BINARY), "run", "pipeline.toml", "-o", "out"]
        started = time.perf_counter()
        subprocess.run(timed, cwd=folder, capture_output=True, check=True)
        seconds = time.perf_counter() - started

        ids = pq.read_table(folder / "out/rows", columns=["value.id"])["id"]
        if len(ids) != count or pc.count_distinct(ids).as_py() != count:
            raise RuntimeError(f"{count} rows went in, and pyarrow does not find each once")
        peak = int((folder / "rss").read_text()) / 1024
        size = (folder / "in.jsonl").stat().st_size / (1 << 20)
        print(f"{count:9,} rows, {size:4.0f} MiB of JSON: {seconds:5.1f} s, {peak:.0f} MiB")
        return peak


def run() -> bool:
    few, many = peak_mib(ROWS // 10), peak_mib(ROWS)
    growth = many / few
    return target("memory for ten times the rows", f"{growth:.2f}x", f"at most {MOST_GROWTH}x", growth <= MOST_GROWTH)
