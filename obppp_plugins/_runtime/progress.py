"""What a run shows while somebody is watching: a bar if it is long, and a note if it has to compile."""

from __future__ import annotations

import sys
import threading
import time
from typing import Any

_DELAY = 2.0
_INTERVAL = 0.2
_announced = threading.Event()


class Progress:
    """Counts finished values.

    Args:
        wanted: `True` always shows the bar, `False` never, and `None` on a terminal or in a notebook
            once the run has lasted two seconds.

    Attributes:
        result: the current value with its bar.
        note: how far the current run has got.
    """

    def __init__(self, wanted: bool | None, total: float) -> None:
        self._wanted, self._total, self._done = wanted, total, 0.0
        self._due = time.monotonic() + (0.0 if wanted else _DELAY)
        self._bar: Any = None
        self._drawing = threading.Lock()
        self.note = self.result = ""

    def expect(self, values: float) -> None:
        """Add to the total."""
        self._total += values

    def advance(self, values: float) -> None:
        """Count this many values, or a fraction of one, as finished."""
        self._done = min(self._total, self._done + values)

    def draw(self) -> None:
        """Show the state, if that is due."""
        if self._wanted is False or time.monotonic() < self._due or not self._drawing.acquire(blocking=False):
            return
        try:
            self._due = time.monotonic() + _INTERVAL
            if self._bar is None:
                if not (self._wanted or _watched()):
                    self._wanted = False
                    return
                from tqdm import tqdm

                layout = "{l_bar}{bar}| {n:.0f}/{total:.0f} values [{elapsed}{postfix}]"
                self._bar = tqdm(total=self._total, desc="OBPPP", bar_format=layout, leave=False)
            self._bar.n, self._bar.total = self._done, self._total
            self._bar.set_postfix_str(", ".join(filter(None, [self.result, self.note])))
        finally:
            self._drawing.release()

    def close(self) -> None:
        """Remove the bar."""
        if self._bar is not None:
            self._bar.close()


def announce_compiling() -> None:
    """Say why this call is slow: once, on a terminal or in a notebook, and not from a pool's workers."""
    processes = sys.modules.get("multiprocessing")
    if not _announced.is_set() and _watched() and not (processes and processes.parent_process()):
        _announced.set()
        print(
            "OBPPP is compiling kernels for this machine, which can take a minute. They are kept for later "
            "runs; `python -m obppp_plugins` compiles all of them ahead.",
            file=sys.stderr,
            flush=True,
        )


def keep_quiet_about_compiling() -> None:
    """Leave the announcement out, for a caller who knows."""
    _announced.set()


def _watched() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())
