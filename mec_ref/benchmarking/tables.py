"""A benchmark run as tables."""

import math
from collections.abc import Iterator

import numpy as np

from ..display.tables import Figure, Table, duration, number
from . import statistics
from .runs import BenchmarkRun, Measurement
from .statistics import median

ACCURACIES = (1e-3, 1e-5, 1e-7, 1e-9)


def _ratio(value: float | None) -> str:
    if value is None:
        return "-"
    return Figure(f"{value:.3g}×" if value < 1000 else f"{value:.0f}×", value)


def _median_time(measurements: list[Measurement]) -> float | None:
    return median([m.time_s for m in measurements])


def _tally(count: int, total: int) -> str:
    return Figure(f"{count}/{total}", count / total) if total else "-"


def _solved(measurements: list[Measurement]) -> str:
    return _tally(sum(m.solved for m in measurements), len(measurements))


def _solver_table(run: BenchmarkRun, group: str, title: str) -> Table:
    solvers, rows = run.by_solver(group), []
    for solver, runs in solvers.items():
        claims = [m.truthful for m in runs if m.truthful is not None]
        times = [m.time_s for m in runs if m.solved]
        rows.append(
            [
                solver,
                _solved(runs),
                _tally(sum(claims), len(claims)),
                duration(median(times)),
                duration(statistics.shifted_geometric_mean([m.time_s for m in runs])),
                _ratio(float(np.divide(*np.percentile(times, [75, 25]))) if times else None),
                duration(median([m.own_time_s for m in runs])),
                _ratio(statistics.time_ratio(runs, solvers.get("clarabel", []))),
                number(median([m.error for m in runs]), ".0e"),
            ]
        )
    headings = ["solver", "solved", "status true", "median", "geo. mean", "spread", "own time"]
    note = (
        "Repeat calls, solved to a gap and violation of 1e-6. The median, the spread (upper over "
        "lower quartile) and the ratio are over solved instances. The geometric mean is shifted by "
        f"{duration(statistics.SHIFT_S)} and counts an unsolved one as {statistics.PENALTY_S:g} s."
    )
    return Table(title, [*headings, "÷ clarabel", "median error"], rows, note)


def _throughput_table(run: BenchmarkRun) -> Table:
    ways = run.by_solver("throughput")
    own_s = median([m.own_time_s for m in ways.get("clarabel", [])])
    times = {way: _median_time(runs) for way, runs in ways.items()}
    if own_s:
        times["Clarabel's own time"] = own_s
    rows = [
        [
            way,
            duration(time),
            number(time and 1 / time, ",.0f"),
            _ratio(own_s and time and own_s / time),
        ]
        for way, time in times.items()
    ]
    headings = ["way", "per instance", "per second", "speed over Clarabel's own"]
    note = "(P), K = 4, 40 to 70 kbit; structured to 1e-9, the others to 1e-6."
    return Table("Throughput on the paper's network", headings, rows, note)


def _arrays_table(run: BenchmarkRun) -> Table:
    steps = run.by_solver("arrays")
    rows = [
        [
            step,
            duration(_median_time(runs)),
            _ratio(statistics.time_ratio(runs, steps.get("solve_many", []))),
        ]
        for step, runs in steps.items()
    ]
    note = (
        "K = 4, at 55 kbit unless a row says otherwise. The second row and the commands take all "
        "cores, and the others one. For solve_network, the time is that of a whole network."
    )
    return Table("Arrays in, arrays out", ["what", "per instance", "÷ solve_many"], rows, note)


def _descents_table(run: BenchmarkRun) -> Table:
    pairs, rows = run.by_solver("descents"), []
    for pair, runs in pairs.items():
        excess, solves, inner, outer = (
            statistics.descent_figures(runs, key)
            for key in ("excess", "inner_solves", "inner_time_s", "outer_time_s")
        )
        rows.append(
            [
                *(pair, _solved(runs)),
                *(
                    number(float(how(excess)) if excess else None, ".1e")
                    for how in (np.mean, np.max)
                ),
                *(number(median(solves), ".0f"), duration(median(inner)), duration(median(outer))),
                *(
                    duration(_median_time(runs)),
                    _ratio(statistics.time_ratio(runs, pairs.get("clarabel", []))),
                ),
            ]
        )
    headings = [
        "solver",
        "feasible",
        "mean excess",
        "worst excess",
        "inner solves",
        "inner time",
        "outer time",
    ]
    note = (
        "The paper's network, K = 4, 30 to 60 kbit, from 0.6u, at tol 1e-6; medians but for the "
        "excess, which is energy/optimum − 1. Algorithm 1's whole time includes a bound that is no "
        "part of it. The first row is the joint solve."
    )
    return Table(
        "The descents around each inner solver", [*headings, "whole", "÷ clarabel"], rows, note
    )


def _precision_table(run: BenchmarkRun) -> Table:
    rows = []
    for solver, runs in run.by_solver("precision").items():
        rows.append([solver])
        for accuracy in ACCURACIES:
            times = statistics.time_to_reach(runs, accuracy)
            rows[-1] += [
                duration(median(times)),
                _tally(sum(map(math.isfinite, times)), len(times)),
            ]
    headings = [text for accuracy in ACCURACIES for text in (f"to {accuracy:.0e}", "solved")]
    note = "The median time of each instance's fastest run that was that accurate."
    return Table("P2 at equal achieved accuracy", ["solver", *headings], rows, note)


def _scaling_table(run: BenchmarkRun) -> Table:
    rows = []
    for solver, runs in run.by_solver("scaling").items():
        times = statistics.times_by_size(runs)
        largest = max(times, default=0)
        exponent = number(statistics.growth_exponent(times), ".2f")
        rows.append(
            [
                solver,
                duration(times.get(4)),
                number(largest, ","),
                duration(times.get(largest)),
                exponent,
            ]
        )
    return Table(
        "P2 against K", ["solver", "K = 4", "largest K solved", "time there", "exponent"], rows
    )


def _growth_table(run: BenchmarkRun) -> Table:
    times = statistics.times_by_size(run.by_solver("growth").get("structured", []))
    rows = [
        [number(k, ","), duration(time), _ratio(time / times[min(times)])]
        for k, time in times.items()
    ]
    return Table("(P) by structured, to 1e-9, in large cells", ["K", "time", "÷ first"], rows)


def _plain_table(run: BenchmarkRun, group: str, title: str) -> Table:
    rows = [
        [
            name,
            _solved(runs),
            duration(_median_time(runs)),
            number(median([m.iterations for m in runs]), ",.0f"),
        ]
        for name, runs in run.by_solver(group).items()
    ]
    return Table(title, ["what", "solved", "median", "iterations"], rows)


def _start_table(run: BenchmarkRun) -> Table:
    cold, warm = run.by_solver("cold start"), run.by_solver("warm start")
    rows = [
        [method, *(duration(_median_time(runs.get(method, []))) for runs in (cold, warm))]
        for method in warm | cold
    ]
    return Table(
        "A whole mec-ref solve, in a new process",
        ["method", "first ever (compiles)", "later"],
        rows,
    )


def tables(run: BenchmarkRun) -> Iterator[Table]:
    every = (
        _throughput_table(run),
        _arrays_table(run),
        _solver_table(run, "P2", "P2"),
        _solver_table(run, "P", "(P)"),
        _descents_table(run),
        _plain_table(run, "envelope", "envelope around structured, in a large cell"),
        _solver_table(run, "binary", "Binary offloading, K = 2 to 20"),
        _precision_table(run),
        _scaling_table(run),
        _growth_table(run),
        _plain_table(run, "cuts", "The ellipsoid's cuts, P2 at K = 4"),
        _plain_table(run, "overhead", "A repeat conic solve, (P) at K = 4"),
        _start_table(run),
    )
    return (table for table in every if table.rows)


def changes_table(before: BenchmarkRun, after: BenchmarkRun) -> Table:
    rows = []
    entries = dict.fromkeys((m.group, m.solver) for m in before.measurements + after.measurements)
    for group, solver in entries:
        old, new = (run.by_solver(group).get(solver, []) for run in (before, after))
        if not statistics.paired(old, new):
            rows.append([group, solver, "-", "-", "only in the first run" if not new else "new"])
        elif (change := statistics.change(old, new)).is_real:
            solved = f"{change.solved_before} to {change.solved_after}"
            rows.append([group, solver, _ratio(change.ratio), f"{change.noise:.0%}", solved])
    note = f"{len(entries) - len(rows)} of {len(entries)} are unchanged within the noise."
    if before.machine != after.machine:
        note += f" The first run had another machine or other versions: {before.machine}."
    return Table(
        "What changed", ["group", "solver", "new ÷ old time", "noise", "solved"], rows, note
    )
