"""mec-ref report"""

from argparse import Namespace

from ..benchmarking.runs import read_benchmarks
from ..benchmarking.tables import changes_table, tables
from ..display.tables import Table, render
from ..files import make_folder, require_writable, write_file


def run(arguments: Namespace) -> int:
    if arguments.html:
        require_writable(arguments.html, arguments.run, arguments.later)
    first = read_benchmarks(arguments.run)
    latest = read_benchmarks(arguments.later) if arguments.later else first
    every = [*([changes_table(first, latest)] if arguments.later else []), *tables(latest)]
    if arguments.html or arguments.plots:
        from ..benchmarking.plots import plots
        from ..display.page import Heading, page, rendered

        images = rendered(plots(latest), arguments.plots and make_folder(arguments.plots))
        if arguments.html:
            write_file(
                arguments.html,
                page("mec_ref benchmarks", [latest.machine, *every, Heading("Plots"), *images]),
            )
    machine = Table("", ["machine"], [[latest.machine]])
    print("\n".join(render(table, arguments.format) for table in (*every, machine)), end="")
    return 0
