"""mec-ref reproduce"""

from argparse import Namespace
from pathlib import Path

from ..formats.files import make_folder, write_file
from ..formats.scenarios import setting
from ..model import values
from ..model.errors import InputError
from ..model.unit_slips import warn_of_unit_slips
from ..radio.cells import draw_instance
from ..radio.scenario import Scenario
from ..reports import study_tables
from ..reports.page import page, rendered
from ..reports.study_plots import plots
from ..reports.tables import Table, csv_text, render
from ..solvers.solve import solve
from ..studies.experiments import Sweep, own_sweep, paper_sweeps
from ..studies.observations import Study
from ..studies.resumable import run_sweeps
from .console import progress, say
from .inputs import assignment, scenario_from

_MAX_DRAWS = 20_000


def _sweeps(arguments: Namespace, scenario: Scenario) -> list[Sweep]:
    draws = (20 if arguments.quick else 1000) if arguments.draws is None else arguments.draws
    draws, seed = values.whole("--draws", draws, 1, _MAX_DRAWS), arguments.seed or 0
    sweeps = []
    if arguments.experiments or not arguments.sweep:
        sweeps += paper_sweeps(arguments.experiments, scenario, seed, draws)
    if arguments.sweep:
        key, listed = assignment("--sweep", arguments.sweep)
        points = [setting(key, text) for text in listed.split(",")]
        if len(set(points)) < len(points):
            raise InputError("--sweep: a value is repeated")
        sweeps.append(
            own_sweep(
                scenario, key, sorted(points, key=lambda x: (type(x).__name__, x)), seed, draws
            )
        )
    for sweep in sweeps:  # a bad value is refused now, not by a worker minutes later
        for value in sweep.values:
            warn_of_unit_slips(draw_instance(sweep.scenario_at(value), seed=seed))
    return sweeps


def _write(folder: Path, study: Study, tables: list[Table], introduction: str) -> None:
    for name, data in study.items():
        write_file(folder / f"{name}.csv", study_tables.means_csv(data))
        write_file(folder / f"{name}-draws.csv", study_tables.draws_csv(data))
    if "convergence" in study:
        write_file(folder / "convergence-traces.csv", study_tables.traces_csv(study["convergence"]))
    images = rendered(plots(study), folder)
    write_file(
        folder / "index.html",
        page("The paper's study, at the optimum", introduction, tables, images),
    )


def run(arguments: Namespace) -> int:
    scenario = scenario_from(arguments)
    sweeps = _sweeps(arguments, scenario)
    jobs = None if arguments.jobs is None else values.whole("--jobs", arguments.jobs, 1, 1024)
    folder = make_folder(arguments.output)
    solve(draw_instance())  # compiled once here, not in every worker
    study = run_sweeps(
        sweeps,
        make_folder(folder / "parts"),
        jobs,
        arguments.scheduler,
        lambda parts, n: progress(parts, n, "part"),
    )
    claims, draws = study_tables.claims_table(study), study_tables.draws_table(study)
    changed = [
        f"{key} = {value}"
        for key, value in vars(scenario).items()
        if value != getattr(Scenario, key)
    ]
    introduction = (
        f"Malik and Vu, arXiv 2001.08259: {sweeps[0].draws} draws from seed {sweeps[0].seed}, "
    )
    introduction += (
        f"NOT with the paper's constants: {', '.join(changed)}."
        if changed
        else "with the paper's constants."
    )
    tables = [
        table
        for table in (claims._replace(note=f"{claims.note} {introduction}"), draws)
        if table.rows
    ]
    if claims.rows:
        write_file(folder / "claims.csv", csv_text([claims.headings, *claims.rows]))
    _write(folder, study, tables, introduction)
    print("\n".join(render(table, arguments.format) for table in tables), end="")
    say(f"wrote {folder / 'index.html'}")
    return int(any(row["status"] == "failed" for data in study.values() for row in data.rows))
