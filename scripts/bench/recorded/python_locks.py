"""Programs on Python's locks: `python_locks.py lock|waiting [apart]`."""

import hashlib
import queue
import sys
import threading
import time


def work(microseconds: int) -> None:
    """Hashes without the interpreter's lock, so that threads can run side by side."""
    hashlib.pbkdf2_hmac("sha256", b"", b"", 3 * microseconds)


def deposit(lock: threading.Lock, waits: list[int]) -> None:
    for _ in range(200):
        began = time.monotonic_ns()
        with lock:
            waits.append(time.monotonic_ns() - began)
            work(2000)
        work(400)


def contend(apart: bool) -> None:
    shared = threading.Lock()
    waits: list[int] = []
    locks = [shared, threading.Lock() if apart else shared]
    threads = [threading.Thread(target=deposit, args=(lock, waits)) for lock in locks]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    print(f"lost_ns={sum(waits)}")


def work_while_others_wait() -> None:
    """A queue and an event sleep on the same primitive as a lock does."""
    jobs: queue.Queue[None] = queue.Queue()
    finished = threading.Event()
    threads = [threading.Thread(target=wait) for wait in (jobs.get, jobs.get, finished.wait, finished.wait)]
    for thread in threads:
        thread.start()
    sum(number * number for number in range(12_000_000))
    jobs.put(None)
    jobs.put(None)
    finished.set()
    for thread in threads:
        thread.join()


def main() -> None:
    began = time.monotonic_ns()
    match sys.argv[1:]:
        case ["lock", *apart]:
            contend(bool(apart))
        case ["waiting"]:
            work_while_others_wait()
        case _:
            sys.exit("no such mode")
    print(f"elapsed_ns={time.monotonic_ns() - began}")


if __name__ == "__main__":
    main()
