"""A study as figures. Lines are means over feasible draws, and bands 95% confidence intervals."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..model.limits import ENERGY_NAMES
from ..model.records import Floats
from ..studies.experiments import BINARY, ENVELOPE, FIXED, GRADIENT, NEWTON, OPTIMUM, SERIES
from ..studies.observations import Observations, Study, band, on_same_draws
from .figures import PALETTE, finish, panels

_AXES = {
    "bits": ("request size (kbit)", 1e-3),
    "deadline_s": ("deadline (ms)", 1e3),
    "users_per_cell": ("users, K", 1),
}
_COLOURS = dict(zip((OPTIMUM, NEWTON, BINARY, FIXED, GRADIENT, ENVELOPE), PALETTE, strict=True))
_PHASES = {"t1_s": "T1, upload", "t2_s": "T2, server", "t3_s": "T3, download"}


class _Panel:
    def __init__(self, axes: Axes, data: Observations) -> None:
        self.axes, self.data = axes, data
        self.x_label, factor = _AXES.get(data.sweep.parameter, (data.sweep.parameter, 1))
        is_numeric = data.values.dtype.kind in "if"
        self.x = data.values * factor if is_numeric else data.values.astype(str)
        if is_numeric and 0 < 50 * self.x.min() < self.x.max():
            axes.set_xscale("log")

    def line(self, table: Floats, label: str | None, colour: str, dashes: str = "-") -> None:
        mean, margin = band(table)
        size = 10 if label == OPTIMUM else 5  # so that it shows under a series that equals it
        self.axes.plot(self.x, mean, dashes, color=colour, marker=".", markersize=size, label=label)
        # A lower edge that stays positive can be drawn on a logarithmic axis too.
        low = np.maximum(mean - margin, mean / 100)
        self.axes.fill_between(self.x, low, mean + margin, color=colour, alpha=0.15, linewidth=0)

    def series(self, figure: str, factor: float, names: Sequence[str]) -> None:
        """The fast series on the draws that all of them solve; the slow ones on their few."""
        fast = [name for name in names if not SERIES[name].is_slow]
        shared = dict(
            zip(fast, on_same_draws(*(self.data(figure, name) for name in fast)), strict=True)
        )
        for name in (name for name in names if name in self.data.sweep.series):
            if name in shared:
                self.line(factor * shared[name], name, _COLOURS[name])
            else:
                table, _ = on_same_draws(self.data(figure, name), shared[fast[0]])
                self.line(factor * table, _slow_label(self.data, name), _COLOURS[name], "--")

    def parts(self, figures: dict[str, str], factor: float) -> None:
        """Several figures of the optimum, with those of Algorithm 1 dashed."""
        for (figure, label), colour in zip(figures.items(), PALETTE, strict=False):
            self.line(factor * self.data(figure), label, colour)
            if NEWTON in self.data.sweep.series:
                self.axes.plot(
                    self.x,
                    factor * self.data.mean(figure, NEWTON),
                    "--",
                    color=colour,
                    linewidth=0.9,
                )
        if NEWTON in self.data.sweep.series:
            self.axes.plot([], [], "--", color="grey", linewidth=0.9, label="Algorithm 1")

    def finish(self, title: str, y_label: str, log: bool = False) -> None:
        if log and any((np.asarray(line.get_ydata(), float) > 0).any() for line in self.axes.lines):
            self.axes.set_yscale("log", nonpositive="mask")
        finish(self.axes, title, self.x_label, y_label)

    def finish_phases(self) -> None:
        self.axes.set_ylim(top=1.3 * self.axes.get_ylim()[1])  # room for the legend
        self.finish("Time used in each phase", "time (ms)")
        self.axes.legend(fontsize="x-small", ncols=3, loc="upper center")


def _slow_label(data: Observations, name: str) -> str:
    return f"{name} ({data.sweep.slow_draws} draws)"


def _figure(
    data: Observations, count: int, title: str, columns: int = 2
) -> tuple[Figure, list[_Panel]]:
    figure, axes = panels(count, columns)
    figure.suptitle(f"{title} ({data.sweep.draws} draws, 95% bands)")
    return figure, [_Panel(one, data) for one in axes]


def _infeasible(panel: _Panel, tables: dict[str, tuple[Floats, str]]) -> None:
    for label, (table, colour) in tables.items():
        panel.line(100 * table, f"{label}: {(table == 1).sum()} in all", colour)
    top = max(5, 1.2 * panel.axes.get_ylim()[1])
    panel.axes.set_ylim(-0.03 * top, top)
    panel.finish("Infeasible draws, left out of the other panels", "share of draws (%)")


def _overview(data: Observations, title: str) -> Figure:
    figure, (times, share, parts, total, excess, infeasible) = _figure(data, 6, title)
    times.parts(_PHASES | {"local_time_s": "local computing", "total_time_s": "total"}, 1e3)
    times.finish_phases()
    share.series("offloaded_share", 100, (OPTIMUM, NEWTON))
    share.finish("Offloaded share", "share of bits (%)")
    parts.parts({f"{name}_j": name for name in ENERGY_NAMES}, 1e3)
    parts.finish("Energy breakdown, unweighted", "energy (mJ)", log=True)
    total.series("energy_j", 1e3, (OPTIMUM, NEWTON))
    total.finish("Weighted energy", "energy (mJ)", log=True)
    if NEWTON in data.sweep.series:
        with np.errstate(divide="ignore", invalid="ignore"):
            above = 100 * (data("energy_j", NEWTON) / data("energy_j") - 1)
        excess.line(above, _slow_label(data, NEWTON), _COLOURS[NEWTON], "--")
        excess.finish("Algorithm 1 above the optimum, on the same draws", "excess energy (%)")
    else:
        excess.axes.set_visible(False)
    _infeasible(infeasible, {OPTIMUM: (data("infeasible"), _COLOURS[OPTIMUM])})
    return figure


def _schemes(data: Observations, title: str) -> Figure:
    figure, (energy, ratio, time, infeasible) = _figure(data, 4, title)
    schemes = (OPTIMUM, BINARY, FIXED)
    energy.series("energy_j", 1e3, (*schemes, NEWTON))
    energy.finish("Weighted energy, on the same draws", "energy (mJ)", log=True)
    best, *others = on_same_draws(*(data("energy_j", name) for name in schemes))
    for name, table in zip(schemes[1:], others, strict=True):
        ratio.line(
            np.divide(table, best, out=np.full_like(best, np.nan), where=best > 0),
            name,
            _COLOURS[name],
        )
    ratio.finish("Against the optimum, draw by draw", "energy ÷ optimum")
    time.series("total_time_s", 1e3, schemes)
    time.finish("Total time used", "time (ms)")
    _infeasible(infeasible, {name: (data("infeasible", name), _COLOURS[name]) for name in schemes})
    return figure


def _csi(perfect: Observations, contaminated: Observations) -> Figure:
    title = "Perfect against contaminated CSI, on draws feasible in both"
    figure, (times, share, energy, infeasible) = _figure(perfect, 4, title)
    kinds = (("perfect", perfect, "-"), ("contaminated", contaminated, "-."))

    def both(name: str, series: str = OPTIMUM) -> Iterator[tuple[str, str, Floats]]:
        tables = on_same_draws(*(data(name, series) for _, data, _ in kinds))
        return (
            (kind, dashes, table) for (kind, _, dashes), table in zip(kinds, tables, strict=True)
        )

    for (name, label), colour in zip(_PHASES.items(), PALETTE, strict=False):
        for kind, dashes, table in both(name):
            times.line(1e3 * table, f"{label[:2]}, {kind}", colour, dashes)
    times.finish_phases()
    for panel, name, factor in ((share, "offloaded_share", 100), (energy, "energy_j", 1e3)):
        for series, short in ((OPTIMUM, OPTIMUM), (NEWTON, "Algorithm 1")):
            for kind, dashes, table in both(name, series):
                panel.line(factor * table, f"{short}, {kind}", _COLOURS[series], dashes)
    share.finish(
        f"Offloaded share (Algorithm 1 on {perfect.sweep.slow_draws} draws)", "share of bits (%)"
    )
    energy.finish("Weighted energy", "energy (mJ)", log=True)
    _infeasible(
        infeasible,
        {
            kind: (data("infeasible"), colour)
            for (kind, data, _), colour in zip(kinds, PALETTE[::2], strict=False)
        },
    )
    return figure


def _convergence(data: Observations) -> Figure:
    figure, every = panels(len(data.values))
    figure.suptitle(
        f"Convergence around the ellipsoid (median and quartiles of {data.sweep.slow_draws} draws)"
    )
    for axes, value, optima in zip(every, data.sweep.values, data("energy_j"), strict=True):
        rows = [
            row
            for row in data.rows
            if row["value"] == value and row.get("energies_j") and row["energy_j"]
        ]
        length = max((len(row["energies_j"]) for row in rows), default=0)
        for name in (NEWTON, GRADIENT, ENVELOPE):
            # A run that has stopped stays where it is.
            traces: list[Any] = [
                np.pad(row["energies_j"], (0, length - len(row["energies_j"])), "edge")
                / optima[row["draw"]]
                - 1
                for row in rows
                if row["series"] == name
            ]
            if traces:
                low, middle, high = np.maximum(np.percentile(traces, [25, 50, 75], axis=0), 1e-9)
                size = 12 if name == NEWTON else 5
                axes.semilogy(middle, ".-", color=_COLOURS[name], markersize=size, label=name)
                axes.fill_between(
                    range(length), low, high, color=_COLOURS[name], alpha=0.15, linewidth=0
                )
        axes.set_xlim(-0.5, min(length, 25) + 0.5)
        axes.locator_params(axis="x", integer=True)
        infeasible = int(
            (data("infeasible")[data.values == value, : data.sweep.slow_draws] == 1).sum()
        )
        finish(
            axes,
            f"{value / 1e3:g} kbit ({infeasible} infeasible)",
            "outer iteration",
            "excess energy (relative; floor 1e-9)",
        )
    return figure


def _timing(data: Observations) -> Figure:
    figure, (time, steps, infeasible) = _figure(data, 3, "Solve time against K, at 20 kbit", 3)
    for name in (NEWTON, GRADIENT):
        for part, dashes in (("inner", "-"), ("outer", ":")):
            time.line(1e3 * data(f"{part}_time_s", name), f"{name}: {part}", _COLOURS[name], dashes)
        steps.line(data("outer_iterations", name), _slow_label(data, name), _COLOURS[name])
    time.line(1e3 * data("solve_time_s"), "structured: all", _COLOURS[OPTIMUM])
    time.finish("Time in the ellipsoid and in the descent", "time (ms)", log=True)
    time.axes.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2)
    steps.finish("Outer iterations", "iterations")
    _infeasible(infeasible, {OPTIMUM: (data("infeasible"), _COLOURS[OPTIMUM])})
    return figure


def plots(study: Study) -> Iterator[tuple[str, Figure]]:
    """Each figure for which the study has data, with a name for its file."""
    if size := study.get("size"):
        yield "size", _overview(size, "Against the request size")
        yield "schemes-size", _schemes(size, "Three schemes against the request size")
        if "contaminated" in study:
            yield "csi", _csi(size, study["contaminated"])
    if "deadline" in study:
        yield "deadline", _overview(study["deadline"], "Against the deadline, at 20 kbit")
    if "schemes-deadline" in study:
        yield (
            "schemes-deadline",
            _schemes(study["schemes-deadline"], "Three schemes against the deadline, at 40 kbit"),
        )
    if "convergence" in study:
        yield "convergence", _convergence(study["convergence"])
    if "timing" in study:
        yield "timing", _timing(study["timing"])
    if own := study.get("sweep"):
        yield "sweep", _overview(own, f"Against {own.sweep.parameter}")
