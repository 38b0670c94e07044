"""What the benchmarks share. Run each on an idle machine, after `cargo build --release`."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
LOCKBENCH = Path(os.environ.get("LOCKBENCH", ROOT / "target/release/lockbench"))

Json = dict[str, Any]


@contextmanager
def scratch() -> Iterator[Path]:
    """A folder that is removed afterwards."""
    with tempfile.TemporaryDirectory(prefix="lockbench-") as folder:
        yield Path(folder)


def flags(**keys: object) -> list[str]:
    """Sweep keys as flags."""
    return [f"--{key.replace('_', '-')}={value}" for key, value in keys.items()]


def lockbench(*arguments: object, allowed: Sequence[int] = (0,)) -> subprocess.CompletedProcess[str]:
    """Runs lockbench, and stops the benchmark on an exit status that is not `allowed`."""
    command = [str(LOCKBENCH), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode not in allowed:
        sys.exit(f"{' '.join(command)} ended with status {done.returncode}:\n{done.stderr}")
    return done


def trials_in(folder: Path) -> list[Json]:
    """The trials of a run."""
    trials: list[Json] = json.loads((folder / "results.json").read_text())["trials"]
    return trials


def measure(*arguments: str, **keys: object) -> list[Json]:
    """The trials of a sweep that measures throughput alone."""
    keys = {"warmup": "10ms", "latency_duration": 0, "counters": "none"} | keys
    with scratch() as folder:
        lockbench("run", "--out", folder, *arguments, *flags(**keys))
        return trials_in(folder)


def compile_c(source: Path, output: Path, *options: str) -> Path:
    """Builds a C file as a careful C programmer would."""
    include = ROOT / "crates/trial/include"
    command = ["cc", "-O3", "-Wall", "-Wextra", "-Werror", f"-I{include}", str(source), "-o", str(output)]
    subprocess.run([*command, *options], check=True)
    return output


def hops_alike(hops: Iterable[float]) -> bool:
    """Whether the machine stayed the same through these probes of the hop."""
    ordered = sorted(hops)
    return ordered[-1] <= 1.3 * ordered[0]


def print_table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints a Markdown table, a row at a time."""
    print("|", " | ".join(heading), "|\n|" + " --- |" * len(heading))
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)
    print()
