"""OCR against RapidOCR, on the same models, pages and cores.

We run `pdf-to-markdown` with `ocr = always`, and the time includes starting the process and loading
the models. RapidOCR runs with its defaults on PDFium's rendering at 200 dpi, once it is warm.

Errors are edits against the pages' text layer. Each character of the layer is set against the
recognised line whose box holds it, so that neither side is judged on its reading order. Text in
pictures and symbol fonts counts against both, since the layer has it wrong or not at all.
"""

import json
import os
import subprocess
import tempfile
import time
import tomllib
import unicodedata
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

PACKAGES: list[str] = [
    "rapidocr==3.10.0",
    "onnxruntime==1.32.0",
    "pypdfium2==5.15.2",
    "rapidfuzz==4.0.1",
]

CHECKOUT = Path(__file__).resolve().parents[2]
DOCUMENTS = CHECKOUT.parent / "shared/data/throughput"
MODELS = CHECKOUT / "target/test-models"
# The second page of each: papers in one and two columns, a book, tables, a slide and a manual.
SAMPLES = [
    "badlines",
    "bws_book_ch2",
    "lots_of_sci_tables",
    "pdftotext_two_column_issue",
    "slideshow_mostly_good_some_pages_should_get_filtered",
    "ti89_guidebook_programming",
]
PIXELS_PER_POINT = 200 / 72
MIN_SPEEDUP = 1.3
# PDFium gives U+0002 or U+FFFE for a hyphen at the end of a line.
LOOKALIKES = str.maketrans("\u2018\u2019\u201c\u201d\u2013\u2014\u2212\x02\ufffe", "''\"\"-----")


class Line(NamedTuple):
    """The box is in points from the top left."""

    text: str
    left: float
    top: float
    right: float
    bottom: float


class Outcome(NamedTuple):
    seconds: float
    lines: dict[str, list[Line]]


def first_page(path: Path) -> Any:
    return import_module("pypdfium2").PdfDocument(path)[0]


def cut_samples(folder: Path) -> None:
    pdfium = import_module("pypdfium2")
    folder.mkdir()
    for name in SAMPLES:
        sample = pdfium.PdfDocument.new()
        sample.import_pages(pdfium.PdfDocument(DOCUMENTS / f"{name}.pdf"), [1])
        sample.save(folder / f"{name}.pdf")


def run_ours(pages: Path, out: Path) -> Outcome:
    # The built-in pipeline, with one more sink that shows the lines before they are laid out.
    flow = tomllib.loads((CHECKOUT / "plugins/pipelines/pdf-to-markdown.toml").read_text())["flow"]
    recognised = "reduce(recognize(lines))"
    statements = flow.splitlines()
    index = next(index for index, statement in enumerate(statements) if recognised in statement)
    statements[index] = f"seen = {recognised}\n" + statements[index].replace(recognised, "seen")
    settings = {
        "flow": "\n".join(statements),
        "sinks.seen.port": "seen",
        "sinks.seen.files": "{stem}.{ordinals}.json",
        "stages.read.config.ocr": "always",
    }
    options = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
    binary = str(CHECKOUT / "target/release/rayorch-host")
    subprocess.run([binary, "check", "pdf-to-markdown"], check=True, capture_output=True)

    start = time.perf_counter()
    command = [binary, "run", "pdf-to-markdown", str(pages), "-o", str(out), f"--models={MODELS}"]
    subprocess.run([*command, *options], check=True)
    seconds = time.perf_counter() - start
    seen = {Path(path.stem).stem: json.loads(path.read_text()) for path in out.glob("*.0.json")}
    return Outcome(
        seconds,
        {name: [Line(line["text"], *line["box"]) for line in seen[name]] for name in seen},
    )


def run_rapidocr(pages: Path) -> Outcome:
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    engine = import_module("rapidocr").RapidOCR(
        params={
            "Global.log_level": "error",
            "Det.model_path": str(MODELS / "ocr-det.onnx"),
            "Rec.model_path": str(MODELS / "ocr-rec.onnx"),
        }
    )

    def read(path: Path) -> list[Line]:
        result = engine(first_page(path).render(scale=PIXELS_PER_POINT).to_numpy())
        if not result.txts:
            return []
        pairs = zip(result.txts, result.boxes / PIXELS_PER_POINT, strict=True)
        return [Line(text, *corners.min(axis=0), *corners.max(axis=0)) for text, corners in pairs]

    paths = sorted(pages.iterdir())
    engine(first_page(paths[0]).render(scale=1, crop=(0, 500, 0, 0)).to_numpy())
    start = time.perf_counter()
    lines = {path.stem: read(path) for path in paths}
    return Outcome(time.perf_counter() - start, lines)


def tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).translate(LOOKALIKES).split())


def holder(lines: list[Line], x: float, y: float) -> int | None:
    """The line whose box holds this point, or comes within two points of it."""
    near = [
        (abs(y - (line.top + line.bottom) / 2), index)
        for index, line in enumerate(lines)
        if line.left - 2 <= x <= line.right + 2 and line.top - 2 <= y <= line.bottom + 2
    ]
    return min(near)[1] if near else None


def expected_texts(path: Path, lines: list[Line]) -> tuple[list[str], str]:
    """The text layer under each line, and what lies under none."""
    page = first_page(path)
    layer, (page_left, _, _, page_top) = page.get_textpage(), page.get_cropbox()
    under, missed = [""] * len(lines), ""
    index = None
    for position in range(layer.count_chars()):
        character = chr(import_module("pypdfium2.raw").FPDFText_GetUnicode(layer, position))
        if not character.isspace():
            left, bottom, right, top = layer.get_charbox(position, loose=True)
            index = holder(lines, (left + right) / 2 - page_left, page_top - (top + bottom) / 2)
        if index is None:
            missed += character
        else:
            under[index] += character
    return [tidy(text) for text in under], tidy(missed)


def count_errors(path: Path, lines: list[Line]) -> int:
    distance = import_module("rapidfuzz.distance").Levenshtein.distance
    expected, missed = expected_texts(path, lines)
    pairs = zip(expected, lines, strict=True)
    return len(missed) + sum(int(distance(text, tidy(line.text))) for text, line in pairs)


def run() -> bool:
    if not DOCUMENTS.is_dir():
        print(f"this benchmark needs the PDFs in {DOCUMENTS}")
        return False
    with tempfile.TemporaryDirectory() as scratch:
        pages = Path(scratch) / "pages"
        cut_samples(pages)
        paths = sorted(pages.iterdir())
        ours, theirs = run_ours(pages, Path(scratch) / "out"), run_rapidocr(pages)
        characters = sum(len(expected_texts(path, [])[1]) for path in paths)
        by_page = {
            path.stem: [count_errors(path, outcome.lines[path.stem]) for outcome in (ours, theirs)] for path in paths
        }

    errors = [sum(counts) for counts in zip(*by_page.values(), strict=True)]
    print(f"{len(paths)} pages, {characters} characters, {os.cpu_count()} cores")
    for name, (our_count, their_count) in by_page.items():
        print(f"  {name:28.28} errors: ours {our_count:4}, RapidOCR {their_count:4}")
    for name, outcome, count in zip(("ours", "RapidOCR"), (ours, theirs), errors, strict=True):
        rate = len(paths) / outcome.seconds
        print(f"{name:9} {rate:.3f} pages/s  {count} character errors ({count / characters:.2%})")
    speedup = theirs.seconds / ours.seconds
    print(f"speed: {speedup:.2f} times RapidOCR's (target: {MIN_SPEEDUP}, with no more errors)")
    return speedup >= MIN_SPEEDUP and errors[0] <= errors[1]
