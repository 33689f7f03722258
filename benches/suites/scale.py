"""Time grows with the input, and memory does not."""

from workloads import ours, ours_median, read_parents, show, target

PACKAGES: list[str] = []


def run() -> bool:
    parents = read_parents()

    def repeated(times: int) -> list[dict[str, int]]:
        return [{**parent, "id": number} for number, parent in enumerate(parents * times)]

    once, tenfold, hundredfold = (show(ours_median(3, "overhead", repeated(n)), f"{n}x") for n in (1, 10, 100))
    show(ours("overhead", [{"id": 0, "children": 1_000_000, "poisoned": False}]), "one parent")
    slower = tenfold.seconds / once.seconds
    larger = max(tenfold.peak_rss_mib, hundredfold.peak_rss_mib) / once.peak_rss_mib
    return all(
        [
            target("ten times the input", f"{slower:.1f}x the time", "at most 11x", slower <= 11),
            target("up to a hundred times the input", f"{larger:.2f}x the memory", "1x, within 25%", larger <= 1.25),
        ]
    )
