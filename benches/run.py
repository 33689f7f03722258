"""`./x bench [NAME...]`: runs each suite in an environment that has its pinned packages."""

import ast
import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

BENCHES = Path(__file__).resolve().parent
VENVS = BENCHES.parent / "target" / "venvs"


def packages_of(suite: Path) -> list[str]:
    """Read without importing, since the suite may import those very packages."""
    for node in ast.parse(suite.read_text()).body:
        if isinstance(node, ast.AnnAssign) and ast.unparse(node.target) == "PACKAGES" and node.value:
            return list(ast.literal_eval(node.value))
    return []


def python_with(packages: list[str]) -> Path:
    folder = VENVS / hashlib.sha256(" ".join(packages).encode()).hexdigest()[:12]
    python = folder / "bin" / "python"
    if not (folder / "ready").exists():
        venv.create(folder, with_pip=True, clear=True)
        if packages:
            subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
        (folder / "ready").touch()
    return python


def passes(suite: Path) -> bool:
    python = python_with(packages_of(suite))
    print(f"\n== {suite.stem}", flush=True)
    code = f"import sys, suites.{suite.stem} as suite; sys.exit(not suite.run())"
    environment = {**os.environ, "PYTHONPATH": str(BENCHES), "ORT_DISABLE_TELEMETRY": "1"}
    return subprocess.run([python, "-u", "-c", code], cwd=BENCHES.parent, env=environment, check=False).returncode == 0


def main(names: list[str]) -> int:
    suites = {path.stem: path for path in sorted((BENCHES / "suites").glob("[a-z]*.py"))}
    if unknown := [name for name in names if name not in suites]:
        print(f"no benchmark is named {unknown[0]}; there are {', '.join(suites)}", file=sys.stderr)
        return 2
    chosen = names or list(suites)
    missed = [name for name in chosen if not passes(suites[name])]
    print(f"\nmissed a target: {', '.join(missed)}" if missed else "")
    print(f"{len(chosen) - len(missed)} passed, {len(missed)} failed")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
