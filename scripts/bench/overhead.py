#!/usr/bin/env python3
"""What a run costs beyond its phases: wall time, memory, and the time to save a trial."""

import json
import statistics
import subprocess
import time
from collections.abc import Iterator
from itertools import pairwise

from harness import LOCKBENCH, flags, lockbench, print_table, scratch, timed

SIX_LOCKS = "ttas,ticket,mcs,clh,std-mutex,parking-lot"
SWEEPS = {
    "default phases": flags(locks=SIX_LOCKS, threads="1,2", critical="100ns"),
    "1,000 trials": flags(locks="ttas,ticket,mcs,clh,std-mutex", threads="1,2", critical="0,1us", repeats=50)
    + flags(duration="30ms", warmup="5ms"),
    "one trial of 0.1 s": flags(locks="mcs", threads=2, repeats=1, duration="100ms", retries=0),
    "one trial of 10 s": flags(locks="mcs", threads=2, repeats=1, duration="10s", retries=0),
    "the built-in sweep": [],
}


def rows() -> Iterator[list[object]]:
    """Each sweep's time against its plan, and the greatest memory of any of its processes."""
    for name, arguments in SWEEPS.items():
        plan = json.loads(lockbench("plan", "--json", *arguments).stdout)
        with scratch() as folder:
            wall, peak = timed("run", "--out", folder, *arguments)
            retries = len(json.loads((folder / "results.json").read_text())["set_aside"])
        phases = plan["phases_ns"] / 1e9
        times = [f"{seconds:.2f}" for seconds in (phases, plan["expected_ns"] / 1e9, wall)]
        yield [name, len(plan["trials"]), retries, *times, f"{peak:.0f}"]


def cost_of_late_trials() -> str:
    """The time from one trial's line to the next, early and late in a run of 10,000."""
    keys = flags(locks="mcs", threads=1, repeats=10_000, duration="1ms", warmup=0, latency_duration=0, retries=0)
    with scratch() as folder:
        command = [str(LOCKBENCH), "run", "--full", "--out", str(folder), *keys]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as run:
            seen = [time.monotonic() for line in run.stderr or [] if line.startswith(b"[")]
    gaps = [1000 * (after - before) for before, after in pairwise(seen)]
    early, late = statistics.median(gaps[:500]), statistics.median(gaps[-500:])
    return f"A trial of 1 ms, saved: {early:.2f} ms among the first 500 of {len(seen)}, {late:.2f} among the last."


if __name__ == "__main__":
    print_table(["sweep", "trials", "retries", "phases, s", "planned, s", "wall, s", "peak, MB"], rows())
    print(cost_of_late_trials())
