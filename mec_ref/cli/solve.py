"""mec-ref solve"""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from ..formats.json_text import json_lines
from ..model.errors import InputError, import_extra
from ..model.result import Result
from ..model.unit_slips import warn_of_unit_slips
from ..reports.solution import enclosure_text, solution_text
from ..solvers.solve import solve
from ..studies.interference_update import solve_with_interference
from ..validation.enclosure import prove
from .inputs import has_instance_file, instances_from, is_random, network_drawer, scenario_from


def _results(arguments: Namespace) -> Iterator[tuple[Result, dict[str, Any]]]:
    """Each result, with what the interference update has to add."""
    options = {
        key: getattr(arguments, key) for key in ("method", "outer", "tol", "scheme", "cut", "trace")
    }
    options["time_limit_s"] = arguments.time_limit
    if not arguments.update_interference:
        for instance in instances_from(arguments):
            yield solve(instance, **options), {}
        return
    if has_instance_file(arguments):
        raise InputError(
            "--update-interference: needs a network (a scenario, positions or gains), not instances"
        )
    scenario = scenario_from(arguments)
    network = network_drawer(arguments, scenario)(0)
    for cell in [0] if is_random(arguments) else sorted(set(network.cell_of_user.tolist())):
        point = solve_with_interference(network, scenario, cell, **options)
        warn_of_unit_slips(point.result.instance)
        yield (
            point.result,
            {key: getattr(point, key) for key in ("converged", "rounds", "change", "note")},
        )


def run(arguments: Namespace) -> int:
    if arguments.prove:
        import_extra("flint", "prove")
        if arguments.scheme == "binary":
            raise InputError(
                "--prove: a binary result rests on a search tree, not on one set of prices"
            )
    failed = False
    for n, (result, interference) in enumerate(_results(arguments)):
        enclosure = prove(result) if arguments.prove and result.energy_j is not None else None
        unsettled = interference and not interference["converged"] and result.status != "infeasible"
        failed |= result.status == "failed" or bool(unsettled)
        if arguments.json:
            extras = {"enclosure": enclosure and asdict(enclosure), "interference": interference}
            print(json_lines([result.to_dict() | {k: v for k, v in extras.items() if v}]), end="")
            continue
        print("\n" * (n > 0) + solution_text(result), end="")
        if enclosure:
            print("\n" + enclosure_text(enclosure))
        if interference:
            print(f"\nNote: {interference['note']}.")
    return int(failed)
