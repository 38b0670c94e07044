#!/usr/bin/env python3
"""How often ranks and `run --against` are wrong, on locks whose true gap is known.

The locks are builds of burden.c. `true gap` is measured over all of a row's runs together.
"""

import argparse
import shlex
import statistics
import time
from collections.abc import Iterator
from pathlib import Path

from harness import (
    LOCKBENCH,
    Json,
    burdened,
    flags,
    lockbench,
    ordered_pairs,
    print_table,
    scratch,
    trials_in,
    watching_steal,
    workloads_in,
)

# Half a second a lock, at the default number of repeats.
HALF_A_SECOND = flags(threads="1,2", duration="95ms", warmup="5ms", latency_duration=0, counters="none")


def gap(trials: list[Json], fast: str, slow: str) -> str:
    """How much of the faster's throughput the slower lacks, on one thread and on two."""

    def ratio(threads: int) -> float:
        here = [t for t in trials if t["threads"] == threads]
        rates = ([t["ops_per_sec"] for t in here if t["lock"] == it] for it in (fast, slow))
        return statistics.median(float(b / a) for a, b in zip(*rates, strict=True))

    return ", ".join(f"{1 - ratio(threads):.1%}" for threads in (1, 2))


def rankings(folder: Path, runs: int) -> Iterator[list[object]]:
    """Sweeps of two locks, and how many of their workloads rank them apart."""
    for name, kind, critical, first, second in [
        ("the same, no work", "STEADY", "0", 0, 0),
        ("the same, 1 us of work", "STEADY", "1us", 20, 20),
        ("the same, fickle", "FICKLE", "0", 1000, 1000),
        ("5% apart, 1 us of work", "STEADY", "1us", 20, 76),
        ("5% apart, fickle", "FICKLE", "0", 1000, 1053),
    ]:
        a, b = burdened(folder, first, kind), burdened(folder, second, kind)
        sweep = [f"--plugins=a={a}", f"--plugins=b={b}", *flags(locks="a,b", critical=critical), *HALF_A_SECOND]
        orders: list[tuple[str, str]] = []
        trials: list[Json] = []
        for seed in range(runs):
            with scratch() as run:
                lockbench("run", "--out", run, *sweep, f"--seed={seed}")
                trials += trials_in(run)
                orders += [pair for workload in workloads_in(run) for pair in ordered_pairs(workload)]
        yield [name, gap(trials, "a", "b"), 2 * runs, orders.count(("a", "b")), orders.count(("b", "a"))]


def against(folder: Path, runs: int) -> Iterator[list[object]]:
    """One lock at 1 us of work and the default phases, against a build in which it is faster or no different."""
    sweep = flags(plugins=f"mine={burdened(folder, 53)}", locks="mine", threads="1,2", critical="1us")
    for name, links in [("the same", 53), ("3% slower", 20)]:
        other = folder / f"lockbench-{links}"
        other.write_text(f'#!/bin/sh\nBURDEN_LINKS={links} exec {shlex.quote(str(LOCKBENCH))} "$@"\n')
        other.chmod(0o755)
        failed, walls = 0, []
        trials: list[Json] = []
        for seed in range(runs):
            with scratch() as run:
                began = time.monotonic()
                gate = ["--against", other, "--fail-on-regression", f"--seed={seed}"]
                failed += lockbench("run", "--out", run, *sweep, *gate, allowed=(0, 1)).returncode
                walls.append(time.monotonic() - began)
                trials += trials_in(run)
        yield [name, gap(trials, "mine@old", "mine"), f"{max(walls):.1f}", runs, failed]


def main() -> None:
    """Prints the tables that are asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["rankings", "against"])
    parser.add_argument("--runs", type=int, default=40, help="runs for each row of rankings; half as many for against")
    options = parser.parse_args()
    with watching_steal(), scratch() as folder:
        if options.only != "against":
            heading = ["locks a and b", "true gap", "workloads", "a ranked above b", "b above a"]
            print_table(heading, rankings(folder, options.runs))
        if options.only != "rankings":
            heading = ["this build's lock is", "true gap", "longest run, s", "runs", "gate failed"]
            print_table(heading, against(folder, options.runs // 2))


if __name__ == "__main__":
    main()
