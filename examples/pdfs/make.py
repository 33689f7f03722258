"""Makes the sample PDFs in this folder, or one long PDF for measuring.

Usage: make.py                    the samples; scanning them needs poppler's `pdftoppm`
       make.py PAGES FILE.pdf     a PDF of PAGES pages of text, all different
"""

import subprocess
import sys
import textwrap
import zlib
from dataclasses import dataclass, field
from pathlib import Path

WIDTH, HEIGHT, MARGIN = 612, 792, 72
SCAN_DPI = 200

TIDES = [
    "A tide mill stores the flood behind a dam and lets it out through a wheel on the ebb. The "
    "miller keeps no fixed hours, because high water comes about fifty minutes later every day.",
    "The pond fills through gates that swing inward. When the sea begins to fall, the weight of "
    "the trapped water pushes them shut, and nobody has to be there to close them.",
    "Grinding starts once the wheel stands clear of the sea, some three hours after high water, "
    "and goes on until the pond is low or the next flood reaches the floats of the wheel and "
    "slows it so much that the stones no longer turn at an even pace.",
]
UPKEEP = [
    "Salt water is hard on iron, so the older wheels were pegged together from oak and elm. Silt "
    "is the other enemy: a pond that is never scoured loses a little of its store each year.",
    "Three jobs come round every spring:",
]
JOBS = ["Dress the millstones", "Tar the sluice gates", "Scour the pond"]
YIELDS = [
    ["Tide", "Range (m)", "Hours", "Flour (kg)"],
    ["Spring", "4.2", "5.5", "610"],
    ["Mean", "3.1", "4.5", "430"],
    ["Neap", "1.9", "3.0", "220"],
]
LETTER = [
    "The repairs to the north gate were finished on Tuesday, and the pond now holds its water "
    "through the whole of the ebb.",
    "We expect to grind again from the first of next month. Please send the barley by the "
    "morning cart, since the causeway floods in the afternoon.",
]


@dataclass
class Page:
    drawing: list[str] = field(default_factory=list)
    scan: tuple[int, int, bytes] | None = None

    def text(self, x: float, y: float, words: str, size: float = 10, bold: bool = False) -> None:
        """`y` is the baseline's distance from the top."""
        escaped = words.replace("(", r"\(").replace(")", r"\)")
        font = "Bold" if bold else "Plain"
        self.drawing.append(f"BT /{font} {size} Tf {x} {HEIGHT - y} Td ({escaped}) Tj ET")

    def lines(self, x: float, y: float, lines: list[str], size: float = 10) -> float:
        """Returns where the next paragraph starts."""
        for line in lines:
            self.text(x, y, line, size)
            y += 1.3 * size
        return y + 0.8 * size

    def table(self, x: float, y: float, rows: list[list[str]]) -> None:
        for index, row in enumerate(rows):
            for column, cell in enumerate(row):
                left, top = x + 90 * column, y + 18 * index
                self.drawing.append(f"0.5 w {left} {HEIGHT - top - 18} 90 18 re S")
                self.text(left + 6, top + 12.5, cell, bold=index == 0)

    def furniture(self, title: str, number: int) -> None:
        self.text(MARGIN, 44, title, 8)
        self.text(WIDTH / 2, HEIGHT - 40, str(number), 8)


def stream(entries: str, data: bytes) -> bytes:
    packed = zlib.compress(data)
    head = f"<< {entries} /Filter /FlateDecode /Length {len(packed)} >>\nstream\n"
    return head.encode() + packed + b"\nendstream"


def pdf(pages: list[Page]) -> bytes:
    font = "<< /Type /Font /Subtype /Type1 /BaseFont /{} /Encoding /WinAnsiEncoding >>"
    objects = [b"<< /Type /Catalog /Pages 2 0 R >>", b""]
    objects += [font.format(name).encode() for name in ("Helvetica", "Helvetica-Bold")]
    kids = []
    for page in pages:
        resources, drawing = "/Font << /Plain 3 0 R /Bold 4 0 R >>", page.drawing
        if page.scan:
            width, height, bits = page.scan
            image = f"/Subtype /Image /Width {width} /Height {height} /BitsPerComponent 1"
            objects.append(stream(f"{image} /ColorSpace /DeviceGray /Decode [1 0]", bits))
            resources += f" /XObject << /Scan {len(objects)} 0 R >>"
            drawing = [f"q {WIDTH} 0 0 {HEIGHT} 0 0 cm /Scan Do Q", *drawing]
        objects.append(stream("", "\n".join(drawing).encode("cp1252")))
        entries = f"/Resources << {resources} >> /Contents {len(objects)} 0 R"
        objects.append(f"<< /Type /Page /Parent 2 0 R {entries} >>".encode())
        kids.append(f"{len(objects)} 0 R")
    shape = f"/MediaBox [0 0 {WIDTH} {HEIGHT}] /Rotate 000"
    objects[1] = f"<< /Type /Pages {shape} /Count {len(kids)} /Kids [{' '.join(kids)}] >>".encode()

    file, index = bytearray(b"%PDF-1.4\n%\xe2\xe3\xcf\xd3\n"), ["0000000000 65535 f \n"]
    for number, body in enumerate(objects, 1):
        index.append(f"{len(file):010} 00000 n \n")
        file += b"%d 0 obj\n%b\nendobj\n" % (number, body)
    trailer = f"trailer\n<< /Size {len(index)} /Root 1 0 R >>\nstartxref\n{len(file)}\n%%EOF\n"
    return bytes(file) + f"xref\n0 {len(index)}\n{''.join(index)}{trailer}".encode()


def scanned(page: Page) -> Page:
    command = ["pdftoppm", "-mono", "-r", str(SCAN_DPI), "-"]
    bitmap = subprocess.run(command, input=pdf([page]), capture_output=True, check=True).stdout
    _, size, bits = bitmap.split(b"\n", 2)
    width, height = map(int, size.split())
    return Page(scan=(width, height, bits))


def article() -> list[Page]:
    first, second = Page(), Page()
    first.text(MARGIN, 110, "How a Tide Mill Works", 22, bold=True)
    first.text(MARGIN, 150, "1 The daily round", 13, bold=True)
    y = 170.0
    for paragraph in TIDES[:2]:
        y = first.lines(MARGIN, y, textwrap.wrap(paragraph, 48))
    # This paragraph runs from the foot of one column to the head of the next.
    broken = textwrap.wrap(TIDES[2], 48)
    first.lines(MARGIN, y, broken[:3])
    y = first.lines(320, 150, broken[3:])
    first.text(320, y + 8, "2 Upkeep", 13, bold=True)
    y += 28
    for paragraph in UPKEEP:
        y = first.lines(320, y, textwrap.wrap(paragraph, 48))
    first.lines(328, y, [f"\u2022 {job}" for job in JOBS])

    second.text(MARGIN, 110, "3 What a tide yields", 13, bold=True)
    second.text(MARGIN, 130, "The figures below are made up, but their proportions are typical.")
    second.table(MARGIN, 150, YIELDS)
    for number, page in enumerate((first, second), 1):
        page.furniture("Notes on Water Power", number)
    return [first, second]


def letter(title: str, paragraphs: list[str]) -> Page:
    page, y = Page(), 150.0
    page.text(MARGIN, 110, title, 22, bold=True)
    for paragraph in paragraphs:
        y = page.lines(MARGIN, y, textwrap.wrap(paragraph, 80), 12)
    return page


def long_document(pages: int) -> bytes:
    def page(number: int) -> Page:
        text = [f"Entry {number}.{at}. {TIDES[(number + at) % 3]}" for at in range(8)]
        made = letter(f"Day {number}", text)
        made.furniture("The Miller's Log", number)
        return made

    return pdf([page(number) for number in range(1, pages + 1)])


def samples() -> dict[str, bytes]:
    cover = letter("Delivery Record", ["The signed receipt is attached as the next page."])
    receipt = scanned(letter("Receipt", ["Twelve sacks of barley arrived dry and in good order."]))
    receipt.text(400, 600, "Filed under number 0042")
    return {
        "two-columns.pdf": pdf(article()),
        "scanned.pdf": pdf([scanned(letter("News from the Mill", LETTER))]),
        "mixed.pdf": pdf([cover, receipt]),
    }


def main() -> None:
    match sys.argv[1:]:
        case []:
            for name, data in samples().items():
                Path(__file__).with_name(name).write_bytes(data)
        case [pages, path] if pages.isdigit():
            Path(path).write_bytes(long_document(int(pages)))
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main()
