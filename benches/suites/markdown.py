"""The quality of our Markdown, and the speed of the text layer against `pdftotext`.

Quality is the number of olmOCR-Bench checks passed. Speed is one run of `pdf-to-markdown` with
`ocr = never`, start-up included, against `pdftotext` on the same files one after another.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

PACKAGES: list[str] = []

CHECKOUT = Path(__file__).resolve().parents[2]
SHARED = CHECKOUT.parent / "shared"
CHECKED = SHARED / "data/olmocr-bench"
DOCUMENTS = SHARED / "data/throughput"
ROUNDS = 5
MIN_MARKDOWN_SCORE = 28
MIN_BEST_SCORE = 32

Converter = Callable[[Path, Path], None]


def ours(pipeline: str, *settings: str) -> Converter:
    def convert(documents: Path, out: Path) -> None:
        binary, models = CHECKOUT / "target/release/rayorch-host", CHECKOUT / "target/test-models"
        options = [f"--models={models}", *(f"--set={it}" for it in settings)]
        command = [str(binary), "run", pipeline, str(documents), "-o", str(out), *options]
        finished = subprocess.run(command, capture_output=True, text=True, check=False)
        if finished.returncode != 0:
            raise RuntimeError(finished.stderr)

    return convert


def pdftotext(documents: Path, out: Path) -> None:
    for path in sorted(documents.rglob("*.pdf")):
        subprocess.run(["pdftotext", "-q", path, out / f"{path.stem}.md"], check=True)


def score(name: str, convert: Converter) -> int:
    with tempfile.TemporaryDirectory() as out:
        convert(CHECKED / "pdfs", Path(out))
        scorer = [sys.executable, str(SHARED / "tools/score-markdown")]
        result = subprocess.check_output([*scorer, CHECKED / "checks.jsonl", out], text=True)
    print(f"{name:17} {result.strip()}")
    return int(result.split("/")[0])


def seconds(convert: Converter) -> float:
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        convert(DOCUMENTS, Path(out))
        return time.perf_counter() - start


def quality_holds() -> bool:
    score("pdftotext", pdftotext)
    markdown, structure = (score(it, ours(it)) for it in ("pdf-to-markdown", "pdf-to-structure"))
    print(f"needed: {MIN_MARKDOWN_SCORE} for pdf-to-markdown, {MIN_BEST_SCORE} for the better one")
    return markdown >= MIN_MARKDOWN_SCORE and max(markdown, structure) >= MIN_BEST_SCORE


def speed_holds() -> bool:
    # One file has a corrupt page. `pdftotext` reads what is left of it, so we must too.
    settings = "stages.read.config.ocr=never", "stages.split.config.salvage=true"
    text_layer = ours("pdf-to-markdown", *settings)
    rounds = [(seconds(text_layer), seconds(pdftotext)) for _ in range(ROUNDS)]
    our_best, their_best = min(pair[0] for pair in rounds), min(pair[1] for pair in rounds)
    print(f"text layer: {our_best:.2f} s, pdftotext {their_best:.2f} s")
    print(f"we take {our_best / their_best:.2f}x as long (at most 1x)")
    return our_best <= their_best


def run() -> bool:
    if not shutil.which("pdftotext"):
        print("this benchmark needs `pdftotext`: install poppler-utils")
        return False
    return all([quality_holds(), speed_holds()])
