"""What changed between two benchmark runs."""

import math

from ..display.tables import Table
from . import statistics
from .runs import BenchmarkRun
from .tables import ratio_figure


def _drift(before: BenchmarkRun, after: BenchmarkRun) -> float:
    """As much as the fixed work's time varies, within a run or between the two, is no change."""
    old, new = before.load, after.load
    if not (old and new and old.fixed_work_s and new.fixed_work_s):
        return statistics.DRIFT
    within = math.log(max(old.slowdown, new.slowdown))
    return statistics.DRIFT + within + abs(math.log(new.fixed_work_s / old.fixed_work_s))


def changes_table(before: BenchmarkRun, after: BenchmarkRun) -> Table:
    was_busy = any(run.load and run.load.is_busy for run in (before, after))
    rows, drift = [], _drift(before, after)
    entries = dict.fromkeys((m.group, m.solver) for m in before.measurements + after.measurements)
    for group, solver in entries:
        old, new = (run.by_solver(group).get(solver, []) for run in (before, after))
        if not statistics.paired(old, new):
            rows.append([group, solver, "-", "-", "only in the first run" if not new else "new"])
            continue
        if was_busy:  # load can push a solve past its time limit, but makes no answer wrong
            late = {m.instance for m in old + new if m.is_late}
            old, new = ([m for m in runs if m.instance not in late] for runs in (old, new))
        change = statistics.change(old, new, drift)
        if change.solved_before != change.solved_after or (change.is_beyond_noise and not was_busy):
            times = ["-", "-"] if was_busy else [ratio_figure(change.ratio), f"{change.noise:.0%}"]
            rows.append([group, solver, *times, f"{change.solved_before} to {change.solved_after}"])
    note = f"{len(entries) - len(rows)} of {len(entries)} are unchanged within the noise."
    if was_busy:
        note = "The machine was busy, so no difference in time is called a change."
    if before.machine != after.machine:
        note += f" The first run had another machine or other versions: {before.machine}."
    headings = ["group", "solver", "new ÷ old time", "noise", "solved"]
    return Table("What changed", headings, rows, note)
