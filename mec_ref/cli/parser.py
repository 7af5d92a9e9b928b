"""Every command and flag."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from .. import __version__
from ..formats.units import parse_quantity
from ..model.errors import InputError
from ..radio.scenario import CSI_MODES
from ..reports.tables import FORMATS
from ..solvers import names


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _seconds(text: str) -> float:
    try:
        return parse_quantity("time_s", text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error).partition(": ")[2]) from None


def _scenario_flags(parser: argparse.ArgumentParser) -> Callable[..., object]:
    add = parser.add_argument_group("network (the paper's by default)").add_argument
    add("--scenario", metavar="TOML", help="a file of constants")
    add("--set", action="append", metavar="KEY=VALUE", help="one constant, such as antennas=200")
    add("--bits", help="each user's task, such as 40kbit")
    add("--deadline", help="such as 20ms")
    add("--csi", choices=CSI_MODES)
    add("--shadowing-db", metavar="DB")
    add("--seed", type=int, help="default 0")
    return add


def _network_flags(parser: argparse.ArgumentParser) -> None:
    add = _scenario_flags(parser)
    add(
        "--sites",
        metavar="CSV",
        help="site positions: x and y in metres, or latitude and longitude",
    )
    add("--users", metavar="CSV", help="user positions, likewise")
    add("--gains", metavar="FILE", help="a matrix with a row a site and a column a user")


def _method_flags(parser: argparse.ArgumentParser, time_limit_s: float | None) -> None:
    add = parser.add_argument
    add("file", nargs="?", help="instances (JSON, JSON Lines, .mat) or a scenario (.toml)")
    add("--tol", type=float, help="relative gap; default 1e-9 for structured, else 1e-6")
    add("--cut", choices=names.CUTS, default="deep", help="the ellipsoid's; the paper's is shallow")
    add("--time-limit", type=_seconds, default=time_limit_s, metavar="TIME", help="for each solve")
    add("--json", action="store_true", help="print a line of JSON for each result")
    _network_flags(parser)


def _own_solver_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--command", help="a program, such as 'octave my.m {instance} {answer}'; no shell is used")
    add("--files", choices=("json", "mat"), default="json", help="the form of those two files")


def build_parser() -> argparse.ArgumentParser:
    # Without abbreviations, a new flag can never break an old command line.
    parser = _Parser(
        prog="mec-ref",
        description="Energy-optimal computation offloading: solve, prove, validate, benchmark.",
        epilog="Exit status: 0 done, 1 a check or a solver failed, 2 bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"mec-ref {__version__}")
    commands = parser.add_subparsers(dest="action", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    sub = command("compare", "run every method on one instance, side by side")
    _method_flags(sub, 30.0)
    sub.add_argument("--index", type=int, default=0, help="which instance of the file, from 0")
    sub.add_argument(
        "--plot", metavar="FILE", help="draw the traces and the timeline (PNG, PDF, SVG)"
    )

    sub = command("solve", "solve each instance of a file")
    add = sub.add_argument
    add("--method", choices=names.METHODS, default="structured")
    add("--outer", choices=names.OUTERS, help="for (P); default joint, or envelope for ellipsoid")
    add("--scheme", choices=names.SCHEMES, default="partial")
    add("--prove", action="store_true", help="enclose the optimum in interval arithmetic")
    add("--trace", action="store_true", help="put the iterations in the JSON")
    add(
        "--update-interference",
        action="store_true",
        help="for a network: use the cell's own powers",
    )
    _method_flags(sub, None)

    sub = command("generate", "write the instances of a network")
    sub.add_argument("-o", "--output", required=True, metavar="FILE", help="JSON Lines, .mat, or -")
    sub.add_argument("--count", type=int, default=1, help="independent draws")
    _network_flags(sub)

    sub = command("verify", "check saved results again, without solving")
    sub.add_argument("file", help="the output of solve --json")
    sub.add_argument("--prove", action="store_true", help="also in interval arithmetic")

    sub = command("check", "judge one answer")
    sub.add_argument("instance")
    sub.add_argument("answer", help="JSON, CSV, .npz or .mat")
    sub.add_argument("--tol", type=float, default=1e-6, help="relative; default 1e-6")
    sub.add_argument("--json", action="store_true")

    sub = command("validate", "run your solver over a suite, and diagnose its failures")
    add = sub.add_argument
    add("solver", nargs="?", help="module:function or file.py:function")
    _own_solver_flags(sub)
    add("--suite", default="smoke", help="smoke (default), paper, stress, or a file of instances")
    add("--problem", choices=("P", "P2"), help="default P")
    add("--no-power-limits", action="store_true", help="for solvers of (P) as printed")
    add("--tol", type=float, default=1e-6, help="relative; default 1e-6")
    add(
        "--time-limit",
        type=_seconds,
        default=60.0,
        metavar="TIME",
        help="for each case; default 60s",
    )
    add("--json", metavar="FILE", help="write the report as JSON")
    add("--junit", metavar="FILE", help="write the report as JUnit XML")
    add("--no-shrink", action="store_true", help="do not look for a small failing case")
    add("--export", metavar="FILE", help="write the suite as JSON Lines or .mat")

    sub = command("bench", "run the benchmark suite")
    add = sub.add_argument
    add("-o", "--output", default="benchmark.json", metavar="FILE", help="pytest-benchmark's JSON")
    add("--quick", action="store_true", help="fewer instances and rounds")
    add("--solver", help="time your own as well: module:function or file.py:function")
    _own_solver_flags(sub)
    add("-k", dest="only", metavar="EXPRESSION", help="run a part, as pytest's -k")

    sub = command("report", "turn a benchmark run into tables, plots and a page")
    add = sub.add_argument
    add("run", help="pytest-benchmark's JSON")
    add("later", nargs="?", help="a second run: report that, and what changed since the first")
    add("--format", choices=FORMATS, default="terminal")
    add("--html", metavar="FILE", help="write one self-contained page")
    add("--plots", type=Path, metavar="FOLDER", help="write each plot as PNG and PDF")

    sub = command("reproduce", "run the paper's experiments and test its claims")
    add = sub.add_argument
    add(
        "experiments",
        nargs="*",
        help="size, deadline, csi, schemes, convergence, timing; default all",
    )
    add("-o", "--output", type=Path, default=Path("mec-ref-study"), metavar="FOLDER")
    add("--quick", action="store_true", help="few draws")
    add("--draws", type=int, help="channel draws; default 1000")
    add("--sweep", metavar="KEY=A,B,...", help="vary a constant, such as antennas=50,100,200")
    add("--format", choices=FORMATS, default="terminal", help="of the claims table")
    add("--jobs", type=int, help="worker processes; default all cores")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    _scenario_flags(sub)
    return parser
