"""Real servers under a bounded load. Each lives in a scratch folder, and listens only on a Unix socket there."""

import os
import pwd
import shutil
import signal
import statistics
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness import LOCKBENCH
from recording_processes import PATIENCE_S, Command, RunFailed, output_of, running, wait_until
from recording_programs import NO_MATTER, Answer

# Time for a server to start and for its load to settle.
AFTER_S = 2
SETTLE_S = 0.3
WINDOW_S = 2
# A server's own view of its waits is read this often through one window.
POLLS = 100
# A load is stopped as soon as it has served. This ends it if the benchmark is killed.
LOAD_LIMIT_S = 30


class Server(ABC):
    """A server's files and commands."""

    stop_signal = signal.SIGTERM

    def __init__(self, folder: Path) -> None:
        self.folder, self.data, self.socket = folder, folder / "data", folder / "socket"
        self.pid_file, self.log = folder / "pid", folder / "output.txt"
        # No variable of the caller's may point a client at some other server.
        environment = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "HOME": folder, "XDG_CACHE_HOME": folder / "cache"}
        self.options: dict[str, Any] = {"cwd": folder, "env": environment}
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(mode=0o700)
        if os.geteuid() == 0:
            # PostgreSQL refuses root, and `record` must not need it.
            user = pwd.getpwnam("nobody")
            os.chown(folder, user.pw_uid, user.pw_gid)
            self.options |= {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}
        self.lockbench = Path(shutil.copy(LOCKBENCH, folder / "lockbench"))
        self.initialise()

    @abstractmethod
    def initialise(self) -> None:
        """Makes its data."""

    @abstractmethod
    def command(self) -> Command:
        """Runs it in the foreground."""

    @abstractmethod
    def ping(self) -> Command:
        """Succeeds once it takes clients."""

    def load(self, arguments: Sequence[str]) -> Command:
        """Its load client."""
        raise NotImplementedError

    def poll_waiters(self) -> Command:
        """Prints, `POLLS` times, how many of its clients wait for a lock."""
        raise NotImplementedError

    def run(self, command: Command) -> str:
        return output_of(command, **self.options)

    def answers(self) -> bool:
        with suppress(RunFailed):
            self.run(self.ping())
            return self.pid_file.exists()
        return False

    def pid(self) -> int:
        return int(self.pid_file.read_text().split()[0])

    @contextmanager
    def serving(self, launcher: Command = ()) -> Iterator[subprocess.Popen[str]]:
        """Starts it and waits until it answers. Afterwards stops it, and waits for the launcher."""
        self.pid_file.unlink(missing_ok=True)
        command = [*launcher, *self.command()]
        with self.log.open("w") as log, running(command, stdout=log, stderr=log, **self.options) as process:
            try:
                wait_until(self.answers, process, self.log)
                yield process
            finally:
                with suppress(FileNotFoundError, ProcessLookupError):
                    os.kill(self.pid(), self.stop_signal)
                    process.wait(PATIENCE_S)

    @contextmanager
    def loaded(self, arguments: Sequence[str]) -> Iterator[None]:
        """Keeps a load on it, or none if there are no arguments."""
        if not arguments:
            yield
            return
        log = self.folder / "load.txt"
        with log.open("w") as file, running(self.load(arguments), stdout=file, stderr=file, **self.options) as client:
            time.sleep(SETTLE_S)
            yield
            if client.poll() is not None:
                raise RunFailed(f"the load ended early: {log.read_text()[-1000:]}")


class MariaDB(Server):
    def initialise(self) -> None:
        self.run(["mariadb-install-db", *self.storage(), "--auth-root-authentication-method=normal", "--skip-test-db"])
        with self.serving():
            self.run(self.query("CREATE DATABASE sbtest"))
            self.run([*self.sysbench(), "--mysql-storage-engine=myisam", "oltp_read_write", "prepare"])

    def storage(self) -> list[str]:
        return ["--no-defaults", f"--datadir={self.data}", "--innodb-log-file-size=8M"]

    def command(self) -> Command:
        places = (f"--socket={self.socket}", f"--pid-file={self.pid_file}", f"--tmpdir={self.folder}")
        return ["mariadbd", *self.storage(), "--skip-networking", *places]

    def query(self, sql: str) -> Command:
        return ["mariadb", "--no-defaults", f"--socket={self.socket}", "--user=root", "--skip-column-names", "-e", sql]

    def sysbench(self) -> Command:
        return ["sysbench", "--db-driver=mysql", f"--mysql-socket={self.socket}", "--mysql-user=root"]

    def ping(self) -> Command:
        return self.query("SELECT 1")

    def load(self, arguments: Sequence[str]) -> Command:
        return [*self.sysbench(), f"--time={LOAD_LIMIT_S}", *arguments, "run"]

    def poll_waiters(self) -> Command:
        count = "SELECT COUNT(*) FROM information_schema.processlist WHERE state LIKE 'Waiting for%lock'"
        return self.query(f"{count}; DO SLEEP({WINDOW_S / POLLS});" * POLLS)


class PostgreSQL(Server):
    # On SIGTERM it would wait for its clients to leave.
    stop_signal = signal.SIGINT

    def tool(self, name: str) -> Path:
        versions = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
        if not versions:
            raise RunFailed(f"{name} is not installed")
        return versions[-1]

    def client(self, name: str, *arguments: str) -> Command:
        return [self.tool(name), f"--host={self.folder}", *arguments]

    def initialise(self) -> None:
        self.pid_file = self.data / "postmaster.pid"
        self.options["env"] |= {"PGUSER": "postgres", "PGDATABASE": "postgres"}
        self.run([self.tool("initdb"), "--no-sync", "--auth=trust", "--username=postgres", self.data])
        with self.serving():
            self.run(self.client("pgbench", "--initialize", "--scale=1"))

    def command(self) -> Command:
        return [self.tool("postgres"), "-D", self.data, "-k", self.folder, "-c", "listen_addresses="]

    def ping(self) -> Command:
        return self.client("pg_isready")

    def load(self, arguments: Sequence[str]) -> Command:
        return self.client("pgbench", "--no-vacuum", f"--time={LOAD_LIMIT_S}", *arguments)

    def poll_waiters(self) -> Command:
        count = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type IN ('Lock', 'LWLock')"
        # Separate commands, since the view stands still within a transaction.
        return self.client("psql", "-XAt", *["-c", count, "-c", f"SELECT pg_sleep({WINDOW_S / POLLS})"] * POLLS)


class Redis(Server):
    def initialise(self) -> None:
        """It starts empty."""

    def command(self) -> Command:
        return ["redis-server", "--port", "0", "--unixsocket", self.socket, "--pidfile", self.pid_file, "--save", ""]

    def ping(self) -> Command:
        return ["redis-cli", "-s", self.socket, "ping"]


@dataclass(frozen=True)
class ServerProgram:
    """A server under one load, recorded in one way."""

    name: str
    server: type[Server]
    load: Sequence[str]
    answer: Answer
    joined: bool


def true_waiters(server: Server, load: Sequence[str]) -> float:
    """How many clients wait for a lock on average, by the server's own view, while nothing records it."""
    with server.serving(), server.loaded(load):
        return statistics.mean(map(int, server.run(server.poll_waiters()).split()))


def record_server(server: Server, program: ServerProgram, kept: Path) -> None:
    """Leaves the recording and lockbench's output in `kept`."""
    out, log = server.folder / program.name, server.log
    record: Command = [server.lockbench, "record", f"--out={out}", f"--for={WINDOW_S}s"]
    try:
        if program.joined:
            log = server.folder / "joined.txt"
            with server.serving(), server.loaded(program.load), log.open("w") as file:
                with running([*record, f"--pid={server.pid()}"], stdout=file, stderr=file, **server.options) as joiner:
                    joiner.wait(PATIENCE_S)
                if not server.answers():
                    raise RunFailed("the server did not outlive the recording")
        else:
            began = time.monotonic()
            with server.serving([*record, f"--after={AFTER_S}s", "--"]) as recorder, server.loaded(program.load):
                if time.monotonic() - began > AFTER_S + SETTLE_S:
                    raise RunFailed("the server was not ready when the window began")
                wait_until((out / "profile.json").exists, recorder, log)
    finally:
        if out.exists():
            shutil.copytree(out, kept, dirs_exist_ok=True)
        if log.exists():
            shutil.copy(log, kept / "output.txt")


# Any function on the way to the lock is a true name for it; a general one for sleeping, such as WaitLatch, is not.
TABLE_LOCK = Answer(True, r"thr_(multi_)?lock|wait_for_lock|lock_tables")
ROW_LOCK = Answer(True, r"XactLockTableWait|LockTuple|\bLockAcquire|WaitOnLock|ProcSleep|heap_update|heap.*_lock")
# Without transactions, a delete and its insert would collide with another client's.
READ_WRITE = ("oltp_read_write", "--threads=16", "--skip-trx", "--delete-inserts=0", "--range-size=1000")

LOADS: list[tuple[str, type[Server], Sequence[str], Answer]] = [
    ("mariadb-myisam", MariaDB, READ_WRITE, TABLE_LOCK),
    ("mariadb-idle", MariaDB, (), NO_MATTER),
    # At scale 1 every transaction updates the same row.
    ("postgres-pgbench", PostgreSQL, ("--client=8",), ROW_LOCK),
    ("postgres-read-only", PostgreSQL, ("--client=2", "--select-only"), NO_MATTER),
    ("redis-idle", Redis, (), NO_MATTER),
]
SERVER_PROGRAMS = [
    ServerProgram(f"{name}-{way}", server, load, answer, joined=way == "joined")
    for name, server, load, answer in LOADS
    for way in ("started", "joined")
]
