"""Served models: llama.cpp's server while it starts and restarts, and the requests in flight at a simulated one."""

import json
import os
import random
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from PIL import Image, ImageDraw, ImageFont

import smolvlm_gguf
from workloads import BINARY, TOP, target

PACKAGES: list[str] = ["gguf==0.19.0", "huggingface_hub==2.8.0", "numpy==2.4.6", "pillow==13.0.0"]

WORDS = ["HARBOUR", "RIVER", "STONE", "WINTER"]
# Longer than the pipeline's retries would last.
LATE_SECONDS = 10
SLOTS = 128
TOKEN_SECONDS = 0.005
ASKING = """
format = 1
flow = "reply = ask(row)"
source = { jsonl = "*.jsonl", port = "row" }
sinks.reply = { jsonl = "replies.jsonl" }
stages.ask = { plugin = "std:served", replicas = 16, hosts = ["127.0.0.1"], config = { model = "any" } }
"""


def llama_server() -> Path:
    if found := shutil.which("llama-server"):
        return Path(found)
    prefix = TOP / "target/llama.cpp"
    if not (prefix / "bin/llama-server").exists():
        if not shutil.which("micromamba"):
            sys.exit("error: put llama.cpp's `llama-server` on PATH, or `micromamba` to install it with")
        subprocess.run(
            ["micromamba", "create", "-yq", "-p", prefix, "-c", "conda-forge", "llama.cpp=*=cpu*"], check=True
        )
    return prefix / "bin/llama-server"


@contextmanager
def process(command: list[Any], log: Path) -> Iterator[subprocess.Popen[bytes]]:
    """Kills the process at the end, if it still runs. Its stdout goes to `log` with the suffix `.json`."""
    with log.open("ab") as stderr, log.with_suffix(".json").open("wb") as stdout:
        child = subprocess.Popen([*map(str, command)], stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr)
    try:
        yield child
    finally:
        child.kill()
        child.wait()


def wait_until(holds: Callable[[], bool], child: subprocess.Popen[bytes]) -> None:
    while not holds() and child.poll() is None:
        time.sleep(0.05)


def real_server(folder: Path) -> list[bool]:
    (folder / "in").mkdir()
    for word in WORDS:
        page = Image.new("RGB", (400, 400), "white")
        ImageDraw.Draw(page).text((200, 200), word, "black", ImageFont.load_default(60), anchor="mm")
        page.save(folder / f"in/{word}.pdf", resolution=150)
    with socket.create_server(("127.0.0.1", 0)) as unused:
        port = unused.getsockname()[1]
    text, vision = smolvlm_gguf.files(TOP / "target/gguf")
    serve = [llama_server(), "-m", text, "--mmproj", vision, "--host", "127.0.0.1", "--port", port, "--offline"]
    serve += ["--no-webui", "--flash-attn", "off", "--ctx-size", 2048, "--parallel", 2, "--threads", os.cpu_count()]

    def convert(name: str, *settings: str) -> Any:
        settings = (f"config.url=http://127.0.0.1:{port}", "config.prompt=What word is written here?", *settings)
        # With no retries, a page that was blamed for the server's absence would fail.
        flags = [f"--set=stages.ask.{setting}" for setting in ("retries=0", "replicas=2", "batch=1", *settings)]
        command = [BINARY, "run", "pdf-to-markdown-vlm", folder / "in", "-o", folder / name, "--json", *flags]
        return process(command, folder / f"{name}.log")

    def pages(name: str) -> dict[str, str]:
        return {path.stem: path.read_text() for path in (folder / name).glob("*.md")}

    def is_whole(name: str, status: int) -> bool:
        # So small a model misspells some words, which says nothing about the run.
        print({word: text.strip() for word, text in pages(name).items()})
        answered = sum(bool(text.strip()) and "<!--" not in text for text in pages(name).values())
        waited = "waiting up to" in (folder / f"{name}.log").read_text()
        figure = f"status {status}, {answered} of {len(WORDS)} pages answered, {'a' if waited else 'no'} notice"
        held = (status, answered, waited) == (0, len(WORDS), True)
        return target(name, figure, "status 0, all pages, a notice", held)

    with ExitStack() as stack:
        run = stack.enter_context(convert("late server"))
        time.sleep(LATE_SECONDS)
        server = stack.enter_context(process(serve, folder / "server.log"))
        results = [is_whole("late server", run.wait())]

        run = stack.enter_context(convert("killed server"))
        wait_until(lambda: len(pages("killed server")) >= len(WORDS) // 2, run)
        server.kill()
        time.sleep(LATE_SECONDS)
        stack.enter_context(process(serve, folder / "server.log"))
        results.append(is_whole("killed server", run.wait()))

        status = stack.enter_context(convert("limit", "config.max_tokens=1", "config.retry_temperatures=[0.5]")).wait()
        marked = sum("no whole reply" in text for text in pages("limit").values())
        figure = f"status {status}, {marked} pages marked"
        results.append(target("token limit", figure, "status 0, all pages", (status, marked) == (0, len(WORDS))))

    with convert("dead", "config.down_seconds=3") as run:
        status, failed = run.wait(), (folder / "dead/failures.jsonl").exists()
    figure = f"status {status}, {'some' if failed else 'no'} input failed"
    return [*results, target("dead server", figure, "status 1, none", (status, failed) == (1, False))]


class Simulated(ThreadingHTTPServer):
    """Writes `SLOTS` replies at once, as a GPU does, and queues the rest. A reply's cost is a sleep."""

    request_queue_size = 1024
    slots = threading.Semaphore(SLOTS)


class Replier(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers["content-length"])))
        tokens = int(request["messages"][0]["content"][0]["text"])
        with Simulated.slots:
            time.sleep(tokens * TOKEN_SECONDS)
        choice = {"message": {"content": "text"}, "finish_reason": "stop"}
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps({"choices": [choice], "usage": {"completion_tokens": tokens}}).encode())

    def log_message(self, *_: Any) -> None:
        pass


def busy_slots(folder: Path, port: int, batch: int, count: int) -> float:
    """The mean number of the simulated server's slots in use, over a run with replies of uneven length."""
    chance = random.Random(0)
    lengths = [round(chance.lognormvariate(4.5, 0.5)) for _ in range(count)]
    (folder / "rows.jsonl").write_text("".join(f'"{length}"\n' for length in lengths))
    (folder / "asking.toml").write_text(ASKING)
    settings = [f"--set=stages.ask.batch={batch}", f"--set=stages.ask.config.url=http://127.0.0.1:{port}"]
    command: list[Any] = [BINARY, "run", folder / "asking.toml", folder / "rows.jsonl", "-o", folder / f"out-{batch}"]
    started = time.perf_counter()
    subprocess.run([*command, *settings], capture_output=True, check=True)
    return sum(lengths) * TOKEN_SECONDS / (time.perf_counter() - started)


def simulated_server(folder: Path) -> bool:
    with Simulated(("127.0.0.1", 0), Replier) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        fixed = busy_slots(folder, server.server_port, batch=1, count=400)
        found = busy_slots(folder, server.server_port, batch=16, count=6000)
        server.shutdown()
    figure = f"{found:.0f} of {SLOTS} slots in use, against {fixed:.0f} with 16 requests"
    return target("requests in flight", figure, "4 times as many", found >= 4 * fixed)


def run() -> bool:
    with tempfile.TemporaryDirectory() as name:
        return all([*real_server(Path(name)), simulated_server(Path(name))])
