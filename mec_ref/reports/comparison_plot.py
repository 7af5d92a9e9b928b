"""The traces of a comparison, and the timeline of the optimum."""

import textwrap
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..model.energy import assess, finish_time, run_time
from ..model.instance import as_problem
from ..model.result import Result
from ..solvers.names import DESCENTS
from ..studies.comparison import label
from .figures import PALETTE, draw_trace, finish, panels

_DRAWN_USERS = 32


def draw_timeline(axes: Axes, result: Result) -> None:
    """Each user's three phases in the upper lane, and its own CPU in the lower."""
    if result._choices is None:
        axes.set_axis_off()
        axes.text(
            0.5,
            0.5,
            textwrap.fill(f"{result.status}: {result.reason}", 70),
            ha="center",
            va="center",
        )
        return
    cell, users = problem = as_problem(result.instance)
    t1, t2, _ = assess(*problem, result._choices).phases
    shown = range(min(len(users), _DRAWN_USERS))
    for i in shown:
        choice = result._choices[i]
        upload, cycles = choice["uplink_time_s"], cell["cycles_per_bit"] * choice["offloaded_bits"]
        bars = (
            ("I: upload", -0.2, 0, upload),
            ("II: server computes", -0.2, t1, run_time(cycles, choice["server_freq_hz"])),
            ("III: download", -0.2, t1 + t2, choice["downlink_time_s"]),
            ("user computes", 0.2, upload, finish_time(users[i], choice) - upload),
        )
        for (name, lane, start, length), colour in zip(bars, PALETTE, strict=False):
            axes.barh(
                i + lane, 1e3 * length, 0.36, 1e3 * start, color=colour, label=None if i else name
            )
    axes.axvline(1e3 * cell["deadline_s"], color="black", linestyle="--", label="deadline")
    axes.set(
        yticks=shown[:: 1 + len(shown) // 12],
        ylim=(len(shown) - 0.4, -0.6),
        xlim=(0, 1030 * cell["deadline_s"]),
    )
    finish(axes, "Timeline of the optimum", "time (ms)", "user", beside=True)


def draw(results: Sequence[Result]) -> Figure:
    """The first result is the reference."""
    views = {
        ("Direct solves", "iterations"): [
            r for r in results if r.trace and r.outer not in DESCENTS
        ],
        ("Outer descents", "outer iterations"): [
            r for r in results if r.trace and r.outer in DESCENTS
        ],
    }
    views = {view: members for view, members in views.items() if members}
    figure, (*upper, timeline) = panels(len(views) + 1, columns=1, size=(8.5, 3.9))
    for axes, ((title, steps), members) in zip(upper, views.items(), strict=True):
        for result in members:
            draw_trace(axes, label(result.method, result.outer), result.trace)
        finish(axes, title, steps, "proven gap (relative)", beside=True)
    draw_timeline(timeline, results[0])
    return figure
