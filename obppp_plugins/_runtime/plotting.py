"""Matplotlib, which is optional and imported only when a report is plotted."""

from __future__ import annotations

from typing import Any


def new_figure(width: float, height: float) -> Any:
    """Return an empty Matplotlib figure of this size in inches, or say how to install Matplotlib."""
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError("Plotting needs Matplotlib; install this package with its extra 'plot'.") from error
    return Figure(figsize=(width, height), layout="constrained")
