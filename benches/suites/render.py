"""Rendering in the sandbox against the same code built natively, and its memory on a long PDF.

Each side is one process that renders every page on one thread, at 200 dpi. Our time includes
starting up and handing the pixels to the host.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

PACKAGES: list[str] = []

CHECKOUT = Path(__file__).resolve().parents[2]
DOCUMENTS = CHECKOUT.parent / "shared/data/throughput"
BINARY = CHECKOUT / "target/release/rayorch-host"
ROUNDS = 3
MAX_SLOWDOWN = 1.5
SHORT_PAGES, LONG_PAGES = 400, 4000
MIB = 1 << 20

# The sink lists the pages that were rendered, so that no pixels are written.
PIPELINE = '''
format = 1
flow = """
pages    = expand(split(pdf))
image    = render(broadcast(pdf, like=pages), pages)
rendered = reduce(pages, members=image)
"""
source = { files = "*.pdf", port = "pdf" }
stages.split = { plugin = "std:pdf", config = { salvage = true } }
stages.render = { plugin = "std:pdf", replicas = 1 }
sinks.rendered = { port = "rendered", files = "{path}.json" }
'''


class Run(NamedTuple):
    seconds: float
    peak_bytes: int
    pages: int


def measure(command: list[str | Path]) -> tuple[float, int, bytes]:
    """Seconds, peak resident bytes and output."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        output = process.stdout.read() if process.stdout else b""
        _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        raise RuntimeError(f"{command[0]} failed")
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, usage.ru_maxrss * unit, output


def build_native() -> Path:
    target = CHECKOUT / "target/guests"
    options = ["--profile=guest", f"--target-dir={target}", "--package=rayorch-pdf"]
    command = ["cargo", "build", "--quiet", "--example=render", *options]
    subprocess.run(command, cwd=CHECKOUT / "plugins", check=True)
    return target / "guest/examples/render"


def run_native(program: Path) -> Run:
    seconds, peak_bytes, output = measure([program, *sorted(DOCUMENTS.glob("*.pdf"))])
    return Run(seconds, peak_bytes, int(output))


def run_sandboxed(documents: Path) -> Run:
    with tempfile.TemporaryDirectory() as scratch:
        pipeline, out = Path(scratch, "render.toml"), Path(scratch, "out")
        pipeline.write_text(PIPELINE)
        subprocess.run([BINARY, "check", pipeline], check=True, capture_output=True)
        seconds, peak_bytes, _ = measure([BINARY, "run", pipeline, documents, "-o", out])
        pages = sum(len(json.loads(path.read_text())) for path in out.glob("*.json"))
    return Run(seconds, peak_bytes, pages)


def speed_holds() -> bool:
    program = build_native()
    rounds = [(run_native(program), run_sandboxed(DOCUMENTS)) for _ in range(ROUNDS)]
    native, sandboxed = min(pair[0] for pair in rounds), min(pair[1] for pair in rounds)
    for name, best in ("native", native), ("sandboxed", sandboxed):
        print(f"{name:10} {best.pages} pages, {1000 * best.seconds / best.pages:.1f} ms a page")
    slowdown = sandboxed.seconds / native.seconds
    print(f"the sandbox takes {slowdown:.2f}x as long (at most {MAX_SLOWDOWN}x)")
    return slowdown <= MAX_SLOWDOWN and native.pages == sandboxed.pages


def run_generated(pages: int) -> tuple[Run, int]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.pdf")
        generator = CHECKOUT / "examples/pdfs/make.py"
        subprocess.run([sys.executable, generator, str(pages), path], check=True)
        result, size = run_sandboxed(Path(folder)), path.stat().st_size
    print(f"{result.pages:5} pages, a {size / MIB:.1f} MiB file: {result.peak_bytes / MIB:.1f} MiB")
    return result, size


def memory_holds() -> bool:
    (short, _), (long, file_bytes) = run_generated(SHORT_PAGES), run_generated(LONG_PAGES)
    growth = long.peak_bytes - short.peak_bytes
    print(f"the long one takes {growth / MIB:.1f} MiB more (at most its file's size)")
    return growth <= file_bytes and long.pages == LONG_PAGES


def run() -> bool:
    return all([speed_holds(), memory_holds()])
