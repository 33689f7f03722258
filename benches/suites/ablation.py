"""What each scheduling idea is worth, where a batch has a cost of its own. All costs are sleeps."""

import statistics

from workloads import healthy, ours, read_parents, target

PACKAGES: list[str] = []
COSTS = ("--set=stages.page.config.batch_ms=20", "--set=stages.page.config.page_ms=0.25")
STEPS = {
    "whole-document batches": ("--policy=lifo", "--set=stages.page.reservation=parent"),
    "cross-parent batches": ("--policy=lifo",),
    "FIFO": ("--policy=fifo",),
    "full policy": ("--policy=adaptive",),
}


def run() -> bool:
    parents = read_parents()[:600]
    ours("containment", parents[:1])
    print(f"{'':24}{'clean':>9}{'batch fill':>12}{'5% of parents bad':>20}")
    times = []
    for name, flags in STEPS.items():
        clean, poisoned = (ours("containment", rows, *COSTS, *flags) for rows in (healthy(parents), parents))
        page = clean.summary["calls"]["page"]
        fill = page["grains"] / page["batches"] / page["batch"]
        print(f"{name:24}{clean.seconds:7.2f} s{fill:12.0%}{poisoned.seconds:18.2f} s")
        times.append(statistics.fmean([clean.seconds, poisoned.seconds]))
    return target("full policy", f"{times[0] / times[-1]:.2f}x the first step", "the fastest", times[-1] == min(times))
