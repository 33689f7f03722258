"""How little of a bad document is run. A page's cost is a sleep."""

from workloads import PARENTS_ANYWHERE, PEERS, Parent, Run, healthy, ours, peer, read_parents, show, target

PACKAGES: list[str] = ["rayorch==0.1.1", "ray[data]==2.61.0", "daft==0.7.26", "psutil==7.1.0"]
PAGE_MS = 2
REPLICAS = 4


def never_run(parents: list[Parent], pages_run: int) -> float:
    """The share of the bad pages' siblings that never entered the stage."""
    siblings: int = sum(parent["children"] - 1 for parent in parents if parent["poisoned"])
    pages: int = sum(parent["children"] for parent in parents)
    return (pages - pages_run) / siblings


def contain(label: str, parents: list[Parent]) -> Run:
    return show(ours("containment", parents, f"--set=stages.page.config.page_ms={PAGE_MS}"), label)


def run() -> bool:
    parents, scattered = read_parents(), read_parents(PARENTS_ANYWHERE)
    for system in PEERS:
        report = peer(system, "containment", f"--page-ms={PAGE_MS}")
        print(f"{'':13}{never_run(parents, report['pages_run']):.1%} of the siblings never ran")
    ours("containment", parents[:1])
    clean = contain("clean", healthy(parents))
    poisoned, anywhere = contain("page 0 bad", parents), contain("any page bad", scattered)

    first, later = never_run(parents, poisoned.pages_run), never_run(scattered, anywhere.pages_run)
    saved = 1 - poisoned.seconds / clean.seconds
    excess = clean.seconds / (clean.pages_run * PAGE_MS / 1000 / REPLICAS) - 1
    return all(
        [
            target("page 0 bad", f"{first:.1%} of the siblings never run", "95%", first >= 0.95),
            target("page 0 bad", f"{saved:.1%} less time than clean", "45%", saved >= 0.45),
            target("any page bad", f"{later:.1%} of the siblings never run", "30%", later >= 0.3),
            target("clean", f"{excess:.1%} over the ideal", "3%", excess <= 0.03),
        ]
    )
