"""Work for executors, in a module that their processes can import."""

import concurrent.futures
import threading
import time
from contextlib import suppress
from pathlib import Path

from obppp_plugins._runtime.control import Control, OutOfMemory
from obppp_plugins._runtime.options import Options


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.01)


def double(number, control):
    return 2 * number


def memory_for(need, control):
    if need > control.memory:
        raise OutOfMemory(f"{need} bytes")
    return control.memory


def run_until_stopped(mark, control):
    mark.write_text("running")
    try:
        wait_until(control.check)
    except concurrent.futures.CancelledError:
        mark.write_text("stopped")
        raise


def leave_a_job_running(pool, folder):
    control = Control(Options(executor=getattr(concurrent.futures, pool)(2)))

    def job():
        with suppress(concurrent.futures.CancelledError):
            control.spread(run_until_stopped, [Path(folder, name) for name in "abcd"])

    threading.Thread(target=job, daemon=True).start()
    wait_until(lambda: len(list(Path(folder).iterdir())) == 2)
