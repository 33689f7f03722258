"""The engine's own cost, and its start-up."""

import statistics

from workloads import PEERS, ours_median, peer, read_parents, show, target

PACKAGES: list[str] = ["rayorch==0.1.1", "ray[data]==2.61.0", "daft==0.7.26", "psutil==7.1.0"]


def run() -> bool:
    parents = read_parents()
    fastest = min(peer(system, "overhead")["wall_no_startup_s"] for system in PEERS)
    ratio = fastest / show(ours_median(9, "overhead", parents)).seconds
    held = target("overhead", f"{ratio:.1f}x the fastest peer", "20x", ratio >= 20)

    daft = statistics.median(peer("daft", "overhead", "--limit=1")["wall_s"] for _ in range(3))
    share = show(ours_median(9, "overhead", parents[:1])).seconds / daft
    return target("start-up", f"{share:.3f} of Daft's time", "under 0.1", share < 0.1) and held
