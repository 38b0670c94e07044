#!/usr/bin/env python3
"""What `record` and `swap` add to an uncontended lock and unlock, and how true recorded times are."""

import json
import statistics
import subprocess
from collections.abc import Callable
from pathlib import Path

from harness import Json, compile_c, lockbench, measure, print_table, scratch, watching_steal

ROUNDS = 9
SHOWN = ("pthread-mutex", "ttas", "ticket", "mcs", "clh", "cna", "cohort", "mutexee", "bakery")
FOR_RWLOCKS = ("pthread-rwlock", "rw-phase-fair", "rw-bravo")


def record(program: Path, *arguments: object) -> tuple[list[float], Json]:
    """What the program prints under `record`, and its hottest lock."""
    with scratch() as folder:
        printed = lockbench("record", "--out", folder, "--", program, *arguments).stdout
        return [float(word) for word in printed.split()], json.loads((folder / "profile.json").read_text())["locks"][0]


def plain(program: Path, kind: str) -> float:
    """The time of a pair with nothing preloaded."""
    return float(subprocess.run([program, kind], capture_output=True, check=True).stdout)


def in_turns(*measurements: Callable[[], float]) -> list[list[float]]:
    """Each one's rounds, taken side by side."""
    rounds = [[measurement() for measurement in measurements] for _ in range(ROUNDS)]
    return [list(column) for column in zip(*rounds, strict=True)]


def costs(without: list[float], under: list[float]) -> list[float]:
    """Both medians, what is added in the median, and what is added between the quickest rounds."""
    medians = [statistics.median(without), statistics.median(under)]
    return [*medians, medians[1] - medians[0], min(under) - min(without)]


def cost_of_recording(program: Path, kind: str) -> list[str]:
    """A row of the first table."""
    without, under = in_turns(lambda: plain(program, kind), lambda: record(program, kind)[0][0])
    return [kind, *(f"{ns:.1f}" for ns in costs(without, under))]


def truth_of_times(program: Path, hold: int, think: int) -> list[str]:
    """A row of the second."""
    (true_hold, true_think), lock = record(program, "known", hold, think)
    return [f"{true_hold:.0f}", lock["hold_ns"]["p50"], f"{true_think:.0f}", lock["think_ns"]["p50"]]


def cost_of_swapping(program: Path, lock: str) -> list[float] | None:
    """The costs against a sweep's pair, and then the pair of a mutex that has met a trylock."""
    if lockbench("exec", lock, "--", "true", allowed=(0, 2)).returncode:
        return None

    def swapped(kind: str) -> float:
        return float(lockbench("exec", lock, "--threads=1", "--", program, kind).stdout)

    def own() -> float:
        trial = measure(locks=lock, threads=1, duration="20ms", repeats=1)[0]
        return 1e9 / float(trial["ops_per_sec"])

    alone, under, tried = in_turns(own, lambda: swapped("mutex"), lambda: swapped("tried"))
    return [*costs(alone, under), statistics.median(tried)]


def cost_of_reading(program: Path, lock: str) -> list[str]:
    """A row of the last table: a pair on a rwlock, plain and under `lock`."""

    def swapped() -> float:
        return float(lockbench("exec", lock, "--threads=1", "--", program, "rwlock").stdout)

    return [lock, *(f"{ns:.1f}" for ns in costs(*in_turns(lambda: plain(program, "rwlock"), swapped))[:2])]


def main() -> None:
    """Prints four tables, in nanoseconds."""
    with scratch() as folder, watching_steal():
        program = compile_c(Path(__file__).with_name("pairs.c"), folder / "pairs", "-pthread")
        rows = (cost_of_recording(program, kind) for kind in ("mutex", "rwlock", "spread"))
        print_table(["pair", "plain", "recorded", "added", "at the quickest"], rows)
        steps = ((0, 0), (20, 60), (100, 300), (300, 100), (1000, 3000), (30_000, 10_000))
        print_table(["true hold", "median", "true think", "median"], (truth_of_times(program, *it) for it in steps))

        names = [lock["name"] for lock in json.loads(lockbench("list", "--json").stdout) if lock["rule"] == "mutex"]
        found = {name: cost for name in names if (cost := cost_of_swapping(program, name))}
        worst = max(found, key=lambda name: found[name][2])
        table = ([name, *(f"{ns:.1f}" for ns in found[name])] for name in dict.fromkeys([*SHOWN, worst]))
        print_table(["lock", "in a sweep", "swapped in", "added", "at the quickest", "after a trylock"], table)
        for column, which in ((2, "In the median"), (3, "At the quickest")):
            added = [cost[column] for cost in found.values()]
            median, within = statistics.median(added), sum(ns < 8 for ns in added)
            print(f"{which}, the middle lock has {median:.1f} ns added, and {within} of {len(added)} under 8.")
        print_table(["a read under", "plain", "swapped in"], (cost_of_reading(program, it) for it in FOR_RWLOCKS))


if __name__ == "__main__":
    main()
