"""4,222 pages of 1 MiB, under a budget of an eighth of their size."""

from workloads import PEERS, ours_median, peer, read_parents, show, target

PACKAGES: list[str] = ["rayorch==0.1.1", "ray[data]==2.61.0", "daft==0.7.26", "psutil==7.1.0"]
PARENT_COUNT = 150


def run() -> bool:
    fastest = min(peer(system, "payload", f"--limit={PARENT_COUNT}")["wall_no_startup_s"] for system in PEERS)
    ours = show(ours_median(3, "payload", read_parents()[:PARENT_COUNT], "--memory=512MiB"))
    ratio = fastest / ours.seconds
    return all(
        [
            target("payload", f"{ratio:.1f}x the fastest peer", "8x", ratio >= 8),
            target("peak RSS", f"{ours.peak_rss_mib:.0f} MiB", "under 1024", ours.peak_rss_mib < 1024),
        ]
    )
