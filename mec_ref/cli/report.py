"""mec-ref report"""

from argparse import Namespace

from ..formats.benchmarks import read_benchmarks
from ..formats.files import make_folder, require_writable, write_file
from ..reports.benchmark_tables import changes_table, tables
from ..reports.tables import Table, render


def run(arguments: Namespace) -> int:
    if arguments.html:
        require_writable(arguments.html, arguments.run, arguments.later)
    first = read_benchmarks(arguments.run)
    latest = read_benchmarks(arguments.later) if arguments.later else first
    every = [*([changes_table(first, latest)] if arguments.later else []), *tables(latest)]
    if arguments.html or arguments.plots:
        from ..reports.benchmark_plots import plots
        from ..reports.page import page, rendered

        images = rendered(plots(latest), arguments.plots and make_folder(arguments.plots))
        if arguments.html:
            write_file(arguments.html, page("mec_ref benchmarks", latest.machine, every, images))
    machine = Table("", ["machine"], [[latest.machine]])
    print("\n".join(render(table, arguments.format) for table in (*every, machine)), end="")
    return 0
