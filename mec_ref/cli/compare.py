"""mec-ref compare"""

from argparse import Namespace

from ..formats.json_text import json_lines
from ..model import values
from ..reports.solution import comparison_table
from ..reports.tables import render
from ..studies.comparison import compare
from .console import say
from .inputs import instances_from


def run(arguments: Namespace) -> int:
    instances = instances_from(arguments)
    instance = instances[values.whole("--index", arguments.index, 0, len(instances) - 1)]
    if len(instances) > 1:
        say(f"comparing on instance {arguments.index} of {len(instances)}; --index picks another")
    limit_s = values.positive("--time-limit", arguments.time_limit)
    if arguments.plot:
        from ..reports import comparison_plot, figures

        figures.require_image_path(arguments.plot)
    results = list(compare(instance, arguments.tol, arguments.cut, limit_s, bool(arguments.plot)))
    if arguments.json:
        print(json_lines(result.to_dict() for result in results), end="")
    else:
        print(render(comparison_table(results)), end="")
    if arguments.plot:
        figures.save(comparison_plot.draw(results), arguments.plot)
    return int(any(result.status == "failed" for result in results))
