"""The programs in recorded/: how each is built, and what `record` should say of it."""

import random
import re
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

SOURCES = Path(__file__).resolve().with_name("recorded")

C = ("cc", "-O2", "-pthread")
# Each makes the file or folder of its name, in the folder in which the programs run.
BUILDS: dict[str, Sequence[str | Path]] = {
    "contended": (*C, "-g", SOURCES / "contended.c", "-o"),
    "contended-static": (*C, "-g", "-static", SOURCES / "contended.c", "-o"),
    "contended-stripped": (*C, "-s", "-static", SOURCES / "contended.c", "-o"),
    "uncontended": (*C, "-g", SOURCES / "uncontended.c", "-o"),
    "uncontended-static": (*C, "-g", "-static", SOURCES / "uncontended.c", "-o"),
    "cpp_locks": ("c++", "-std=c++17", "-O2", "-g", SOURCES / "cpp_locks.cc", "-labsl_synchronization", "-o"),
    "rust_locks": ("rustc", "--edition=2024", "-O", "-g", SOURCES / "rust_locks.rs", "-o"),
    "classes": ("javac", SOURCES / "JavaLocks.java", "-d"),
    "go_mutex": ("sh", "-c", 'go build -o "$1" "$0"', SOURCES / "go_mutex.go"),
}


def build(folder: Path, name: str) -> None:
    """Makes one of `BUILDS`, or the file `words`, unless it is there."""
    if (folder / name).exists():
        return
    if name == "words":
        (folder / name).write_text(random.Random(0).randbytes(1_500_000).hex("\n", 8))
    else:
        subprocess.run([*BUILDS[name], name], cwd=folder, check=True)


def printed(output: str, key: str) -> int | None:
    """The sum of the lines `key=N` that a program's processes printed."""
    values = re.findall(rf"^{key}=(\d+)$", output, re.MULTILINE)
    return sum(map(int, values)) if values else None


@dataclass(frozen=True)
class Answer:
    """What is known of a program. Sites are regular expressions, and None is not checked."""

    matters: bool
    site: str | None = None
    holder: str | None = None
    # Where the program's own frames are not native code, the runtime's function that takes this kind of lock.
    runtime_site: str | None = None
    may_be_unknown: bool = False
    deadlocks: bool = False


@dataclass(frozen=True)
class Program:
    """A command, with what must be built for it."""

    name: str
    command: Sequence[str]
    needs: str | None
    answer: Answer
    # Whether a last argument `apart` makes it do the same work without sharing the lock.
    runs_apart: bool = False
    options: Sequence[str] = ()


def held_up(name: str, binary: str, mode: str, site: str | None, holder: str | None = None) -> Program:
    return Program(name, (f"./{binary}", mode), binary, Answer(True, site, holder), runs_apart=True)


def contended(mode: str, site: str, holder: str | None = None) -> Program:
    return held_up(mode, "contended", mode, site, holder)


def uncontended(mode: str) -> Program:
    return Program(mode, ("./uncontended", mode), "uncontended", NO_MATTER)


def java(mode: str, answer: Answer) -> Program:
    return Program(f"java-{mode}", ("java", "-cp", "classes", "JavaLocks", mode), "classes", answer, answer.matters)


def python(mode: str, answer: Answer) -> Program:
    command = (sys.executable, str(SOURCES / "python_locks.py"), mode)
    return Program(f"python-{mode}", command, None, answer, answer.matters)


NO_MATTER = Answer(False)
IDLE_AROUND = ("env", "sh", "-c", "sleep 1; ./contended mutex-long; sleep 3")
NODE_SCRIPT = "for (let i = 0; i < 100; i++) JSON.parse(JSON.stringify(Array.from({length: 2e4}, (_, n) => ({n}))))"

PROGRAMS = [
    contended("mutex-long", "deposit", "deposit"),
    contended("mutex-short", "count_hit"),
    contended("rwlock", "(read|write)_routes", "write_routes"),
    contended("rare-holder", "look_up", "rebuild_index"),
    contended("retaken", "take_job", "post_job"),
    contended("semaphore", "print_page"),
    contended("condition", "(enter|visit)_room"),
    contended("spin", "push_event"),
    contended("test-and-set", "claim_slot"),
    contended("trylock", "poll_account"),
    contended("c11", "book_seat"),
    contended("stdio", "log_lines"),
    contended("malloc", "churn_buffers"),
    contended("random", "roll_dice"),
    contended("flock", "append_journal"),
    contended("crowd", "deposit", "deposit"),
    replace(contended("daemon", "deposit"), runs_apart=False),
    Program("idle-around", IDLE_AROUND, "contended", Answer(True, "deposit")),
    Program(
        "deadlock",
        ("./contended", "deadlock"),
        "contended",
        Answer(True, "transfer", deadlocks=True),
        options=["--for=1s"],
    ),
    held_up("static", "contended-static", "mutex-long", "deposit"),
    held_up("stripped", "contended-stripped", "mutex-long", None),
    held_up("absl", "cpp_locks", "absl", "fill_cache"),
    held_up("shared-mutex", "cpp_locks", "shared-mutex", "(read|write)_catalog", "write_catalog"),
    held_up("rust-mutex", "rust_locks", "mutex", "deposit"),
    held_up("rust-rwlock", "rust_locks", "rwlock", "(read|write)_routes"),
    java(
        "synchronized", Answer(True, "deposit", runtime_site="ObjectMonitor::|ObjectSynchronizer::enter|monitorenter")
    ),
    java("reentrant", Answer(True, "withdraw", runtime_site="ReentrantLock|Unsafe_Park|Parker::park")),
    python("lock", Answer(True, "deposit", runtime_site="PyThread_acquire_lock|acquire_timed|PyMutex_Lock")),
    Program("go-mutex", ("./go_mutex",), "go_mutex", Answer(True, may_be_unknown=True), runs_apart=True),
    *map(uncontended, ("compute", "idle-pool", "half-loaded-pool", "producer-consumer", "pipeline", "barrier")),
    *map(uncontended, ("join", "latch", "start-gate", "many-threads", "busy-wait")),
    Program("rust-mpsc", ("./rust_locks", "mpsc"), "rust_locks", NO_MATTER),
    java("idle-executor", NO_MATTER),
    python("waiting", NO_MATTER),
    Program("xz", ("xz", "-T2", "--block-size=256KiB", "--keep", "--force", "words"), "words", NO_MATTER),
    Program("node", ("node", "-e", NODE_SCRIPT), None, NO_MATTER),
]
