#!/usr/bin/env python3
"""Whether `record` tells the truth about programs whose answer is known by another route.

Needs rustc and these Debian packages: g++ libabsl-dev default-jdk-headless golang-go nodejs xz-utils
mariadb-server postgresql redis-server sysbench. With --only, it needs just what those programs do.
"""

import argparse
import json
import re
import shutil
import statistics
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

from harness import LOCKBENCH, Json, print_table, scratch, watching_steal
from recording_processes import PATIENCE_S, Command, RunFailed, output_of, running, set_up_benchmark
from recording_programs import PROGRAMS, Answer, Program, build, printed
from recording_servers import SERVER_PROGRAMS, Server, ServerProgram, record_server, true_waiters

# How far lost time may be from the truth. A gain that is further off is listed as a miss.
TOLERANCE = 0.15
VERDICTS = {True: "matter", False: "do not matter", None: "not known"}


@dataclass
class Result:
    """What `record` said of a program, beside the truth. The profile is empty if the run failed."""

    name: str
    answer: Answer
    profile: Json = field(default_factory=dict)
    true_lost_ns: float | None = None
    true_gain: float | None = None

    @property
    def verdict(self) -> str:
        if not self.profile:
            return "run failed"
        return "deadlock" if self.profile.get("deadlocks") else VERDICTS[self.profile["locks_matter"]]

    @property
    def true_verdict(self) -> str:
        return "deadlock" if self.answer.deadlocks else VERDICTS[self.answer.matters]

    @property
    def first(self) -> Json:
        return next(iter(self.profile.get("blocking", [])), {})

    @property
    def site(self) -> str:
        stuck = [thread for deadlock in self.profile.get("deadlocks", []) for thread in deadlock["threads"]]
        places = [thread for thread in stuck if not thread["joins"]] or [self.first]
        return str(places[0].get("site", ""))

    @property
    def holder(self) -> str:
        return str(self.first["holders"][0]["site"]) if self.first.get("holders") else ""

    @property
    def lost_ns(self) -> int:
        return sum(place["lost_ns"] for place in self.profile.get("blocking", []))

    @property
    def gain(self) -> float | None:
        return self.first.get("gain")

    def falsely_cleared(self) -> bool:
        return self.answer.matters and self.profile.get("locks_matter") is False

    def verdict_right(self) -> bool:
        excused = self.answer.may_be_unknown and self.verdict == VERDICTS[None]
        return (self.verdict == self.true_verdict or excused) and not self.falsely_cleared()

    def site_in_own_code(self) -> bool:
        return self.answer.site is None or matches(self.answer.site, self.site)

    def site_right(self) -> bool:
        return self.site_in_own_code() or matches(self.answer.runtime_site, self.site)

    def right(self) -> bool:
        return self.verdict_right() and self.site_right()


def matches(pattern: str | None, site: str) -> bool:
    return pattern is not None and re.search(pattern, site) is not None


def close(said: float | None, truth: float | None) -> bool:
    return said is not None and truth is not None and abs(said - truth) <= TOLERANCE * truth


class Runner:
    """Records programs, and finds their truth."""

    def __init__(self, folder: Path, kept: Path, pairs: int) -> None:
        self.folder, self.kept, self.pairs = folder, kept, pairs
        self.servers: dict[type[Server], Server] = {}
        self.waiters: dict[tuple[type[Server], Sequence[str]], float] = {}

    def run(self, program: Program | ServerProgram) -> Result:
        out = self.kept / program.name
        shutil.rmtree(out, ignore_errors=True)
        out.mkdir(parents=True)
        try:
            return self.run_program(program, out) if isinstance(program, Program) else self.run_server(program, out)
        except (RunFailed, OSError, subprocess.SubprocessError) as error:
            print(f"{program.name}: {str(error).strip()}", file=sys.stderr)
            return Result(program.name, program.answer)

    def run_program(self, program: Program, out: Path) -> Result:
        if program.needs:
            build(self.folder, program.needs)
        command: Command = [LOCKBENCH.resolve(), "record", f"--out={out}", *program.options, "--", *program.command]
        # Reading to the end of the pipes also waits for a daemon.
        with running(command, cwd=self.folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as recorder:
            output, errors = recorder.communicate(timeout=PATIENCE_S)
        (out / "output.txt").write_text(output + errors)
        profile = profile_in(out)
        if profile["failure"] and not program.answer.deadlocks:
            raise RunFailed(f"{profile['failure']}: {errors}")
        # The waits are those of the recorded run itself, since no two runs wait alike.
        return Result(program.name, program.answer, profile, printed(output, "lost_ns"), self.true_gain(program))

    def true_gain(self, program: Program) -> float | None:
        def elapsed_ns(*arguments: str) -> int:
            elapsed = printed(output_of([*program.command, *arguments], cwd=self.folder), "elapsed_ns")
            if not elapsed:
                raise RunFailed("it printed no time")
            return elapsed

        if not (program.runs_apart and self.pairs):
            return None
        return statistics.median(elapsed_ns() / elapsed_ns("apart") for _ in range(self.pairs))

    def run_server(self, program: ServerProgram, out: Path) -> Result:
        if program.server not in self.servers:
            self.servers[program.server] = program.server(self.folder / program.server.__name__)
        server, key = self.servers[program.server], (program.server, program.load)
        record_server(server, program, out)
        result = Result(program.name, program.answer, profile_in(out))
        if program.load and self.pairs:
            if key not in self.waiters:
                self.waiters[key] = true_waiters(server, program.load)
            result.true_lost_ns = self.waiters[key] * result.profile["elapsed_ns"]
        return result


def profile_in(out: Path) -> Json:
    if not (out / "profile.json").exists():
        raise RunFailed(f"no profile was written: {(out / 'output.txt').read_text(errors='replace')[-1000:]}")
    profile: Json = json.loads((out / "profile.json").read_text())
    return profile


def marked(text: str, right: bool) -> str:
    return text if right else f"{text} **wrong**"


def code(site: str) -> str:
    return "`" + site[:70].replace("|", "\\|").replace("`", "'") + "`" if site else "none"


def verdict_row(result: Result) -> list[str]:
    answer, share = result.answer, result.profile.get("lost_share")
    return [
        result.name,
        result.true_verdict,
        marked(result.verdict, result.verdict_right()),
        "" if share is None else f"{share:.1%}",
        marked(code(result.site), result.site_right()) if answer.site or result.profile.get("locks_matter") else "",
        marked(code(result.holder), matches(answer.holder, result.holder)) if answer.holder else "",
    ]


def compared(said: float | None, truth: float | None, unit: float, judged: bool) -> list[str]:
    """The truth, what was said, and the error."""
    if truth is None:
        return ["", "", ""]
    if said is None:
        return [f"{truth / unit:.2f}", "none", "**miss**"]
    error = f"{said / truth - 1:+.0%}{'' if close(said, truth) else ' **miss**'}" if judged and truth else ""
    return [f"{truth / unit:.2f}", f"{said / unit:.2f}", error]


def figures_row(result: Result) -> list[str]:
    # Where locks do not matter the truth is near 0, and a ratio to it says nothing.
    lost = compared(result.lost_ns, result.true_lost_ns, 1e9, result.answer.matters)
    return [result.name, *lost, *compared(result.gain, result.true_gain, 1, True)]


def totals(results: Sequence[Result]) -> Iterator[list[str]]:
    def passed(what: str, checks: dict[str, bool]) -> list[str]:
        misses = ", ".join(name for name, right in checks.items() if not right)
        return [what, f"{sum(checks.values())} of {len(checks)}", misses and f"not {misses}"]

    def counted(what: str, names: list[str]) -> list[str]:
        return [what, str(len(names)), ", ".join(names)]

    yield passed("verdict and first site right", {r.name: r.right() for r in results})
    in_runtime = [r.name for r in results if r.right() and not r.site_in_own_code()]
    yield counted("of those, sites in a runtime and not in the program", in_runtime)
    yield counted('false "do not matter"', [r.name for r in results if r.falsely_cleared()])
    yield counted('"not known"', [r.name for r in results if r.verdict == VERDICTS[None]])
    yield counted("runs that failed", [r.name for r in results if not r.profile])
    yield passed("first holder right", {r.name: matches(r.answer.holder, r.holder) for r in results if r.answer.holder})
    lost = {r.name: close(r.lost_ns, r.true_lost_ns) for r in results if r.true_lost_ns and r.answer.matters}
    yield passed(f"lost time within {TOLERANCE:.0%}", lost)
    yield passed(f"gain within {TOLERANCE:.0%}", {r.name: close(r.gain, r.true_gain) for r in results if r.true_gain})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=["*"], metavar="NAME", help="names, or patterns such as 'java-*'")
    parser.add_argument("--list", action="store_true", help="print the programs' names")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep each recording and its output in DIR/NAME")
    parser.add_argument("--check", action="store_true", help="make no plain runs, and fail on a wrong verdict or site")
    parser.add_argument("--pairs", type=int, default=1, help="pairs of plain runs behind each true gain (default: 1)")
    options = parser.parse_args()
    everything: list[Program | ServerProgram] = [*PROGRAMS, *SERVER_PROGRAMS]
    for pattern in options.only:
        if not any(fnmatchcase(program.name, pattern) for program in everything):
            parser.error(f"no program is called {pattern}; --list names them")
    chosen = [program for program in everything if any(fnmatchcase(program.name, only) for only in options.only)]
    if options.list:
        print(*(program.name for program in chosen), sep="\n")
        return

    set_up_benchmark()
    results: list[Result] = []
    with scratch() as folder, watching_steal():
        # A server's user must reach its own folder within.
        folder.chmod(0o711)
        kept = options.keep.resolve() if options.keep else folder / "recordings"
        runner = Runner(folder, kept, 0 if options.check else max(options.pairs, 0))

        def rows() -> Iterator[list[str]]:
            for program in chosen:
                results.append(runner.run(program))
                yield verdict_row(results[-1])

        print_table(("program", "truth", "verdict", "lost share", "first site", "first holder"), rows())
        measured = [result for result in results if result.true_lost_ns is not None or result.true_gain]
        heading = ("program", "true lost s", "said", "error", "true gain", "said", "error")
        print_table(heading, map(figures_row, measured))
        print_table(("total", "count", "programs"), totals(results))
    if not all(result.right() if options.check else result.profile for result in results):
        sys.exit(1)


if __name__ == "__main__":
    main()
