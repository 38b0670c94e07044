"""Starts the processes of the benchmarks of `record`, and leaves none behind."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

Command = Sequence[str | Path]

# Far longer than any step takes, even on a busy machine.
PATIENCE_S = 60


class RunFailed(Exception):
    """A program, a server or lockbench did not do its part, so there is nothing to judge."""


def set_up_benchmark() -> None:
    """Keeps to the two CPUs that the programs are sized for, and lets SIGTERM clean up as Ctrl-C does."""
    cpus = sorted(os.sched_getaffinity(0))
    if len(cpus) < 2:
        sys.exit("this benchmark needs two CPUs")
    os.sched_setaffinity(0, cpus[:2])
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, lambda number, _: sys.exit(128 + number))


@contextmanager
def running(command: Command, **options: Any) -> Iterator[subprocess.Popen[str]]:
    """Starts a command in a process group of its own, which is killed if it is still running afterwards."""
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, text=True, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


def output_of(command: Command, **options: Any) -> str:
    """Runs a command that must succeed."""
    with running(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options) as process:
        output, errors = process.communicate(timeout=PATIENCE_S)
    if process.returncode != 0:
        raise RunFailed(f"{Path(command[0]).name} ended with status {process.returncode}: {errors or output}")
    return output


def wait_until(done: Callable[[], bool], process: subprocess.Popen[str], log: Path) -> None:
    """Waits for something that a process should bring about. If it does not, its log tells why."""
    deadline = time.monotonic() + PATIENCE_S
    while True:
        gave_up = process.poll() is not None or time.monotonic() > deadline
        if done():
            return
        if gave_up:
            raise RunFailed(log.read_text(errors="replace")[-1000:] or f"{log} is empty")
        time.sleep(0.05)
