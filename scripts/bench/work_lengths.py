#!/usr/bin/env python3
"""How long critical and think work really take.

`archived` is what trials say of themselves. `seen` does not trust that: it is the time an operation
of `none` on one thread takes, less its time with no work. Each is a median over the repeats.
"""

import statistics
from collections.abc import Iterator

from harness import Json, measure, print_table, watching_steal

LENGTHS_NS = [20, 70, 100, 330, 1000, 10_000, 100_000]


def cells(trials: list[Json], axis: str, ns: int) -> list[str]:
    """The archived and the seen length of `ns` of work."""

    def time_ns(length: int) -> float:
        return statistics.median(1e9 / float(t["ops_per_sec"]) for t in trials if t[f"{axis}_ns"] == length)

    archived = statistics.median(t["achieved"][f"{axis}_ns"] for t in trials if t[f"{axis}_ns"] == ns)
    return [f"{archived:.1f}", f"{time_ns(ns) - time_ns(0):.1f}"]


def rows() -> Iterator[list[object]]:
    """A row for each length."""
    lengths = ",".join(f"{ns}ns" for ns in [0, *LENGTHS_NS])
    common = {"locks": "none", "threads": 1, "duration": "30ms", "repeats": 15}
    by_axis = {axis: measure(f"--{axis}={lengths}", **common) for axis in ("critical", "think")}
    for ns in LENGTHS_NS:
        yield [ns, *(cell for axis, trials in by_axis.items() for cell in cells(trials, axis, ns))]


if __name__ == "__main__":
    with watching_steal():
        print_table(["asked, ns", "critical: archived", "seen", "think: archived", "seen"], rows())
