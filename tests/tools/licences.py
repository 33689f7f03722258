"""Prints the licence texts of the crates in the binary, and fails if one is not allowed."""

import json
import re
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

TOP = Path(__file__).resolve().parents[2]
# MPL-2.0 binds only its own files, which are used unchanged. The others are permissive.
ALLOWED = {
    "0BSD", "Apache-2.0", "Apache-2.0 WITH LLVM-exception", "BlueOak-1.0.0", "BSD-2-Clause", "BSD-3-Clause",
    "BSL-1.0", "CDLA-Permissive-2.0", "IJG", "ISC", "MIT", "MIT-0", "MPL-2.0", "Unicode-3.0", "Unlicense", "Zlib",
}  # fmt: skip
NOTICE = re.compile(r"(un)?licen[cs]e|copying|copyright|notice", re.IGNORECASE)


def is_allowed(expression: str) -> bool:
    """Evaluates an SPDX expression, innermost brackets first."""
    while inner := re.search(r"\(([^()]*)\)", expression):
        expression = expression.replace(inner[0], "MIT" if is_allowed(inner[1]) else "other")
    choices = re.split(r" OR |/", expression)
    return any(all(name.strip() in ALLOWED for name in choice.split(" AND ")) for choice in choices)


def crates(folder: Path, target: str, roots: str) -> Iterator[dict[str, Any]]:
    """The crates of others that the packages named `roots` link."""

    def cargo(*arguments: str) -> str:
        return subprocess.check_output(["cargo", *arguments, "--quiet", "--locked"], cwd=folder, text=True)

    tree = cargo("tree", f"--package={roots}", f"--target={target}", "--edges=normal,no-proc-macro", "--prefix=none")
    linked = {tuple(line.split()[:2]) for line in tree.splitlines()}
    for crate in json.loads(cargo("metadata", "--format-version=1", f"--filter-platform={target}"))["packages"]:
        if crate["source"] and (crate["name"], f"v{crate['version']}") in linked:
            yield crate


def main() -> str | None:
    host = subprocess.check_output(["rustc", "--print=host-tuple"], text=True).strip()
    found = [*crates(TOP, host, "rayorch-host"), *crates(TOP / "plugins", "wasm32-wasip2", "std-*")]
    holders: dict[str, set[str]] = defaultdict(set)
    for crate in found:
        files = Path(crate["manifest_path"]).parent.rglob("*")
        texts = [file.read_text(errors="replace") for file in files if NOTICE.match(file.name) and file.is_file()]
        for text in texts or [f"Licensed under {crate['license']}."]:
            holders[text.strip()].add(f"{crate['name']} {crate['version']} ({crate['repository']})")
    for names, text in sorted((sorted(names), text) for text, names in holders.items()):
        print(f"==== {', '.join(names)}\n\n{text}\n")
    refused = [f"{crate['name']} ({crate['license']})" for crate in found if not is_allowed(crate["license"] or "")]
    return f"error: not under an allowed licence: {', '.join(refused)}" if refused else None


if __name__ == "__main__":
    sys.exit(main())
