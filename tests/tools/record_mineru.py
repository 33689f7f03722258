"""Records what MinerU's own client asks and returns, for pages and model replies made up here.

    pip install mineru-vl-utils==2.0.7 pillow==12.3.0
    python tests/tools/record_mineru.py tests/data/mineru [RANDOM_PAGES]

The client runs whole, but for the call that posts a request. `std:mineru` is tested against the result.
"""

import base64
import io
import itertools
import json
import random
import re
import sys
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import httpx
from loguru import logger
from mineru_vl_utils import MinerUClient
from mineru_vl_utils.post_process import table_image_processor
from mineru_vl_utils.structs import BLOCK_TYPES
from PIL import Image, ImageDraw

Json = dict[str, Any]
TURNS = ["<|rotate_up|>", "<|rotate_right|>", "<|rotate_down|>", "<|rotate_left|>"]

TEXTS = [
    "The tide turns twice a day.",
    "  潮汐每天两次。\n",
    "",
    "[Non-Text]",
    " [Non-Text]\n",
    r"As \[1, 3–5\] show, \[ x^2 \] and \[\] grow.",
    r"Let \( a \timesB \inX \int \top \toy \subseteq \congz1 \) but not \timesB.",
    r"Fill in \( x = ____ \), \(___\), \( a_{__} \) and \(\) or \( y ___ z _____\).",
    "An open \\( formula\nand \\[ another",
]
TABLES = [
    "<fcel>Year<fcel>Height<nl><fcel>1901<fcel>4.2<nl>",
    "<fcel>Wide<lcel><fcel>Tall<nl><fcel>a<ecel><ucel><nl>",
    "<fcel>Both<lcel><fcel>x<nl><ucel><xcel><fcel>y<nl><ecel><lcel><lcel><nl>",
    "<fcel> a<b & \"c\" > 'd' <fcel>\\(x^2\\)<nl><fcel>short",
    "<lcel><fcel>a<nl><ucel><xcel><nl>",
    "Table 1<fcel>a<fcel>b<nl>",
    "<fcel>a<nl><nl><fcel>b<nl><fcel>c<nl>",
    "<ecel>stray<lcel><nl><fcel><lcel>stray<nl>end",
    "<table><tr><td>HTML already</td></tr></table>",
    "<lcel><ucel><nl>",
    "no tokens",
    "[Non-Text]",
    "",
]
FORMULAS = [
    "\\[\nE = mc^2 \\tag{1}\n\\]",
    r"a<b \coloneqq c \eqqcolon d \bigtimes e",
    r"\[ \left( \frac{a}{b} \]",
    r"x \right] \rightarrow \left\lvert y \right\rvert \left\{ z",
    r"\left( a \\ b \left[ c & d",
    r"\left\{ \begin{array}{ll} \left( a & b \right) \\ c \right| & d \end{array}",
    r"\begin{array}{c} \left( \begin{array}{c} \left[ a \\ b \end{array} \right) \\ c \end{array}",
    r"\begin{array}{c|c} \left( a & \left( b \end{array}",
    r"\end{array} \left( \begin{array}{l}",
    r"x_{a}_{b{c}} + y_ {1} _{2} + z_{3}",
    r"\big{(} \Bigl {[} \biggr{\}} \Bigg{\|} \bigm{|} \Big{\rangle}x \big{x}",
    r"}{a \{ b \\{ c } {",
    r"\[\]",
    "[Non-Text]",
    "",
]
PIECES = {
    "Text": r"\( \) \( \) \[ \] ___ _ \to \in \times x p t 12 , – 字 word".split() + [" ", " ", "\n"],
    "Table": "<fcel>a <fcel>b<c <fcel>7 <fcel> <ecel> <lcel> <lcel> <ucel> <ucel> <xcel> <nl> <nl> <nl>".split()
    + [" "],
    "Formula": (
        r"\left( \right) \left[ \right] \left. \right. \left\{ \right\} \left| \right| \left\langle \right\rangle "
        r"\left\lVert \right\rVert \left) \right( \left/ \right/ \rightarrow \leftarrow \left\lceil \right\rceil "
        r"{ } { } _{i} _ x y < & \\ \tag{2} \big{)} \Bigr{\|} \begin{array}{l} \end{array}"
    ).split()
    + [" "] * 6,
}


@dataclass
class Case:
    name: str
    size: tuple[int, int]
    layout: str
    replies: dict[str, Iterator[str]]
    """By the first word of the prompt."""


def entry(kind: str, box: tuple[int, ...], tail: str = TURNS[0]) -> str:
    return f"<|box_start|>{' '.join(map(str, box))}<|box_end|><|ref_start|>{kind}<|ref_end|>{tail}\n"


def column(kinds: list[str]) -> str:
    """One block under another, turned each way in turn."""
    step = 1000 // len(kinds)
    boxes = [(37 + row, row * step + 1, 700 + 5 * row, (row + 1) * step - 1) for row in range(len(kinds))]
    return "".join(map(entry, kinds, boxes, itertools.cycle(TURNS)))


def code(index: int) -> str:
    """The client draws these at random. These are the ones that `std:mineru` uses."""
    return "".join("AHKTWXYZ47"[int(digit)] for digit in f"{(index * 3571 + 289) % 10_000:04}")


def written_cases() -> Iterator[Case]:
    def case(name: str, size: tuple[int, int], *layout: str, **replies: list[str]) -> Case:
        pools = {"Text": TEXTS[:2], "Table": TABLES, "Formula": FORMULAS} | replies
        return Case(name, size, "".join(layout), {task: itertools.cycle(pool) for task, pool in pools.items()})

    kinds = sorted(BLOCK_TYPES) + ["inline_formula"]
    yield case("every kind", (1700, 2200), column(kinds))
    yield case("no text in any kind", (640, 905), column(kinds), Text=["[Non-Text]"])
    yield case("texts", (1036, 1036), column(["text", "list_item"] * len(TEXTS) + ["title"] * 9), Text=TEXTS)
    yield case("tables", (1250, 750), column(["table"] * len(TABLES)))
    yield case("formulas", (827, 1169), column(["equation"] * len(FORMULAS)))
    yield case("blank", (90, 3000), " \n")
    yield case("prose", (300, 200), "This page shows a mill.")
    thin = [(0, 0, 1000, 4), (5, 5, 8, 995), (100, 100, 110, 107), (500, 500, 501, 501), (3, 990, 997, 1000)]
    for size in [(1500, 2500), (400, 300)]:
        yield case(f"thin blocks in {size}", size, *map(entry, ["text"] * 5, thin, itertools.cycle(TURNS)))
    yield case(
        "malformed entries",
        (800, 1000),
        "Here you are: ",
        entry("text", (900, 200, 100, 100)),
        entry("text", (0, 0, 1001, 50)),
        entry("text", (10, 10, 10, 50)),
        entry("text", (-5, 10, 90, 50)),
        entry("text", (10, 10, 90)),
        entry("text", (10, 10, 90, 10**30)),
        entry("sidebar", (10, 10, 90, 50)),
        entry("TITLE", (10, 300, 900, 350), ""),
        entry("text", (10, 400, 900, 450), " <|rotate_left|>"),
        entry("text", (10, 500, 900, 550), "<|rotate_up|><|txt_contd_tgt|>"),
        entry("title", (10, 600, 900, 650), "<|rotate_up|>txt_contd_tgt"),
        entry("text", (10, 700, 900, 750)).replace(" ", " \n").replace("10", "0010"),
        "<|box_start|>10 800 900 850<|box_end|><|ref_st",
    )
    yield case(
        "repeated and covered blocks",
        (1000, 1400),
        *(entry("text", (100, 0, 600, bottom)) for bottom in (100, 100, 95, 90, 89)),
        entry("text", (100, 0, 600, 100), TURNS[2]),
        entry("title", (100, 0, 600, 100)),
        entry("table", (100, 200, 900, 500)),
        *(entry(kind, (200, 250, 400, 300)) for kind in ("text", "equation", "equation_block", "list_item")),
        *(entry("text", (left, 300 + left, left + 100, 320 + left)) for left in (60, 90, 91)),
        entry("image_block", (100, 600, 900, 900)),
        entry("chart", (120, 620, 500, 880)),
        entry("image_caption", (520, 620, 880, 660)),
        entry("image_caption", (100, 910, 900, 950)),
    )
    yield case(
        "groups of formulas",
        (900, 1200),
        *(
            entry("equation_block", (100, top, 900, top + 200))
            + "".join(entry("equation", (150, top + 60 * line, 850, top + 60 * line + 50)) for line in range(lines))
            for top, lines in [(0, 3), (250, 2), (500, 1), (750, 0)]
        ),
        Formula=[r"a \tag{1}", r"b \tag {2}", "", r"\[c \tag{3}\]", "d", "e"],
    )
    for turn in TURNS:
        cells = f"<fcel>[{code(0)}]<fcel>a [ {code(1)} ]<nl><fcel>[{code(2)}]<fcel>[AAAA]<nl>"
        yield case(
            f"images in a table, {turn}",
            (1111, 1303),
            entry("image", (500, 300, 701, 420)),
            entry("table", (103, 101, 897, 555), turn),
            entry("image", (99, 100, 333, 250)),
            entry("table", (50, 50, 950, 990)),
            entry("image", (700, 800, 950, 990)),
            entry("chart", (110, 400, 300, 500)),
            Table=[cells],
        )


def random_case(seed: int) -> Case:
    chance = random.Random(seed)

    def replies(task: str) -> Iterator[str]:
        while True:
            reply = "".join(chance.choices(PIECES[task], k=chance.randint(1, 24)))
            # The client mixes up the cells of three or more arrays. `std:mineru` does not follow it there.
            if reply.count(r"\begin") < 3:
                yield reply

    def box() -> tuple[int, ...]:
        left, top = chance.randrange(0, 900, 25), chance.randrange(0, 900, 25)
        width, height = (chance.choice([7, 45, 50, 100, 250, 600]) for _ in range(2))
        return left, top, min(left + width, 1000), min(top + height, 1000)

    kinds = sorted(BLOCK_TYPES - {"image", "unknown"}) + ["text", "table", "equation", "equation"] * 12
    layout = "".join(entry(chance.choice(kinds), box(), chance.choice([*TURNS, ""])) for _ in range(20))
    size = (chance.randint(200, 1300), chance.randint(200, 1300))
    return Case(f"seed {seed}", size, layout, {task: replies(task) for task in PIECES})


def page(size: tuple[int, int]) -> Image.Image:
    """A pattern with sharp edges, so that a crop that is one pixel off has another checksum."""
    places = itertools.product(range(size[1]), range(size[0]))
    pixels = (((x * 7 + y * 3) % 256, x * y % 251, (x // 9 + y // 5) % 2 * 255) for y, x in places)
    return Image.frombytes("RGB", size, bytes(itertools.chain.from_iterable(pixels)))


def record(case: Case, bodies: dict[str, Json]) -> Json:
    """Also puts a request for each prompt into `bodies`, without its image."""
    requests: list[Json] = []
    patches: dict[tuple[int, int], list[tuple[int, ...]]] = {}
    paint = ImageDraw.ImageDraw.rectangle

    def rectangle(draw: Any, box: tuple[int, ...], **colours: Any) -> None:
        patches.setdefault(draw.im.size, []).append(box)
        paint(draw, box, **colours)

    def post(_url: str, json: Json) -> httpx.Response:
        picture, prompt = json["messages"][-1]["content"]
        header, payload = picture["image_url"]["url"].split(",")
        image = Image.open(io.BytesIO(base64.b64decode(payload)))
        for left, top, right, bottom in patches.get(image.size, []):
            image.paste((0, 0, 0), (left + 1, top + 1, right, bottom))
        picture["image_url"]["url"] = header
        bodies.setdefault(prompt["text"], json)
        reply = next(case.replies[prompt["text"].split()[0]]) if requests else case.layout
        requests.append(
            {
                "size": image.size,
                "crc32": zlib.crc32(image.tobytes()),
                "patches": patches.get(image.size, []),
                "ask": [prompt["text"], json["presence_penalty"], json["frequency_penalty"]],
                "reply": reply if requests else "",
            }
        )
        return httpx.Response(200, json={"choices": [{"finish_reason": "stop", "message": {"content": reply}}]})

    client = MinerUClient(
        "http-client",
        model_name="mineru",
        server_url="http://127.0.0.1",
        skip_model_name_checking=True,
        max_concurrency=1,
        use_tqdm=False,
    )
    with (
        mock.patch.object(httpx.AsyncClient, "post", side_effect=post, new_callable=mock.AsyncMock),
        mock.patch.object(httpx.Client, "post", side_effect=post),
        mock.patch.object(ImageDraw.ImageDraw, "rectangle", rectangle),
        mock.patch.object(ImageDraw.ImageDraw, "text"),
        mock.patch.object(table_image_processor, "_generate_uid", side_effect=map(code, itertools.count())),
    ):
        blocks = client.two_step_extract(page(case.size))
    for block in blocks:
        block["content"] = block["content"] and re.sub(r'data:image/jpeg;[^"]*', "", block["content"])
    return {"name": case.name, "size": case.size, "layout": case.layout, "requests": requests, "blocks": blocks}


def main(folder: Path, random_pages: int) -> None:
    logger.remove()
    bodies: dict[str, Json] = {}
    cases = itertools.chain(written_cases(), map(random_case, range(random_pages)))
    lines = [json.dumps(record(case, bodies), ensure_ascii=False, separators=(",", ":")) + "\n" for case in cases]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "cases.jsonl").write_text("".join(lines))
    (folder / "bodies.jsonl").write_text("".join(json.dumps(body) + "\n" for body in bodies.values()))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 12)
