"""The launchers of examples/launchers, on a real Ray and a real Slurm that can reach only loopback. Needs root."""

import subprocess
import sys

from workloads import TOP

# The same as `overhead` has, so that the two share an environment.
PACKAGES: list[str] = ["rayorch==0.1.1", "ray[data]==2.61.0", "daft==0.7.26", "psutil==7.1.0"]


def run() -> bool:
    subprocess.run([TOP / "tests/tools/install-slurm"], check=True)
    isolated = [str(TOP / "tests/tools/loopback-only"), sys.executable, "-u", str(TOP / "benches/launches.py")]
    statuses = [subprocess.call([*isolated, system]) for system in ("ray", "slurm")]
    return not any(statuses)
