#!/usr/bin/env python3
"""How much slower a program is, by its own clock, when `record` only samples it.

No program here makes a pthread call that could be counted: each is static, in Rust, or joined.
Needs rustc and sysbench.
"""

import argparse
import json
import math
import os
import re
import statistics
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from harness import LOCKBENCH, print_table, scratch, watching_steal
from recording_processes import PATIENCE_S, Command, RunFailed, output_of, running, set_up_benchmark
from recording_programs import build, printed

JOINED = "sysbench-joined"
JOINED_S = 2
PROGRAMS = {
    "compute": ("./uncontended-static", "compute"),
    "rust-mutex": ("./rust_locks", "sleepy-mutex"),
    "ping-pong": ("./uncontended-static", "ping-pong"),
    "thousand-idle": ("./uncontended-static", "thousand-idle"),
    "thousand-busy": ("./uncontended-static", "thousand-busy"),
    JOINED: ("sysbench", "cpu", "--threads=2", f"--time={JOINED_S}", "run"),
}


def time_in(output: str) -> float:
    """The time that a fixed amount of the program's work took, in some unit."""
    if rate := re.search(r"events per second: *([\d.]+)", output):
        return 1 / float(rate[1])
    if elapsed := printed(output, "elapsed_ns"):
        return elapsed
    raise RunFailed(f"the program printed no time: {output}")


def record(folder: Path, arguments: Command) -> tuple[str, float]:
    """Gives what was printed, and the peak megabytes of lockbench or of a program that it started."""
    with scratch() as out:
        command: Command = [LOCKBENCH.resolve(), "record", f"--out={out}", *arguments]
        with running(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as recorder:
            assert recorder.stdout
            output = recorder.stdout.read()
            _, status, usage = os.wait4(recorder.pid, 0)
            recorder.returncode = os.waitstatus_to_exitcode(status)
        profile = out / "profile.json"
        # A recording that saw nothing would look cheap.
        if not profile.exists() or not json.loads(profile.read_text()).get("thread_time"):
            raise RunFailed(f"nothing was sampled: {output}")
    # A child begins with this script's own size, so less than about 16 MB cannot be seen.
    return output, usage.ru_maxrss / 1024


def sampled(folder: Path, name: str) -> tuple[float, float]:
    """The program's time while it is sampled, and the peak megabytes."""
    if name == JOINED:
        with running(PROGRAMS[name], stdout=subprocess.PIPE) as program:
            _, megabytes = record(folder, [f"--pid={program.pid}", f"--for={JOINED_S}s"])
            output, _ = program.communicate(timeout=PATIENCE_S)
    else:
        output, megabytes = record(folder, ["--", *PROGRAMS[name]])
    return time_in(output), megabytes


def median_interval(values: Sequence[float]) -> tuple[float, float]:
    """The narrowest pair of ranks that holds the median with 85% confidence, or else the whole range."""
    ordered, count, dropped = sorted(values), len(values), 0
    while 2 * sum(math.comb(count, below) for below in range(dropped + 2)) <= 0.15 * 2**count:
        dropped += 1
    return ordered[dropped], ordered[-1 - dropped]


def row(folder: Path, name: str, pairs: int) -> list[str]:
    command = PROGRAMS[name]
    if name != JOINED:
        build(folder, Path(command[0]).name)
    slowdowns, peak = [], 0.0
    for pair in range(pairs):
        # Each goes first in turn, so that a drift in the machine's speed cancels.
        early = output_of(command, cwd=folder) if pair % 2 else None
        recorded, megabytes = sampled(folder, name)
        slowdowns.append(recorded / time_in(early or output_of(command, cwd=folder)) - 1)
        peak = max(peak, megabytes)
    low, high = median_interval(slowdowns)
    return [name, f"{statistics.median(slowdowns):+.1%}", f"{low:+.1%} to {high:+.1%}", f"{peak:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PROGRAMS, default=PROGRAMS, help="the programs to run")
    parser.add_argument("--pairs", type=int, default=7, help="pairs of a plain and a recorded run (default: 7)")
    options = parser.parse_args()
    if options.pairs < 1:
        parser.error("--pairs must be at least 1")
    set_up_benchmark()
    with scratch() as folder, watching_steal():
        heading = ("program", f"slower by, median of {options.pairs}", "interval", "peak MB")
        try:
            print_table(heading, (row(folder, name, options.pairs) for name in options.only))
        except RunFailed as error:
            sys.exit(str(error))


if __name__ == "__main__":
    main()
