"""The long form of the tests that kill a run or fill its disk, and of the simulator."""

import os
import subprocess

from workloads import TOP

PACKAGES: list[str] = []


def run() -> bool:
    rounds = {**os.environ, "RAYORCH_CRASH_ROUNDS": "100"}
    crashes = subprocess.run([TOP / "x", "test", "resuming::crash_by", "--nocapture"], env=rounds, check=False)
    seeds = subprocess.run([TOP / "x", "simulate", "0", "100000"], check=False)
    return crashes.returncode == 0 and seeds.returncode == 0
