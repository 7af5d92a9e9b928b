"""Every command and flag."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..display.tables import FORMATS
from ..errors import InputError
from ..inputs.units import parse_quantity
from ..judge.standard import DEFAULT_TOL, JUDGED_SCHEMES
from ..radio.scenario import CSI_MODES
from ..solvers import names

TIME_LIMIT_S = 60.0  # for each case of validate


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _seconds(text: str) -> float:
    try:
        return parse_quantity("time_s", text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error).partition(": ")[2]) from None


def _shares(text: str) -> list[float]:
    try:
        return [float(share) for share in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError("must be a share of u, or one for each user") from None


def _method(name: str) -> str:
    if name not in names.METHODS and not name.startswith(names.ANY_BACKEND):
        known = ", ".join([*names.METHODS, f"{names.ANY_BACKEND}BACKEND"])
        raise argparse.ArgumentTypeError(f"invalid choice: {name!r} (choose from {known})")
    return name


def _more_methods(parser: argparse.ArgumentParser) -> None:
    words = "a further CVXPY backend, such as cvxpy:MOSEK"
    parser.add_argument("--method", type=_method, action="append", default=[], help=words)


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
        metavar="FILE",
        help="site positions: x and y in metres, or latitude and longitude",
    )
    add("--users", metavar="FILE", help="user positions, likewise")
    add("--gains", metavar="FILE", help="a matrix of sites by users, or rows of site, user, gain")
    add(
        "--gain-unit",
        type=str.lower,
        choices=("ratio", "db", "loss-db"),
        help="default: as the file shows",
    )
    add("--gain-rows", choices=("sites", "users"), help="default: as the labels show, or sites")
    for what in ("gain", "sites", "users"):
        add(f"--{what}-variable", metavar="NAME", help="the variable, sheet or column to read")


def _method_flags(
    parser: argparse.ArgumentParser, time_limit_s: float | None, stop: str | None
) -> None:
    add = parser.add_argument
    add(
        "file",
        nargs="?",
        help="instances (JSON, JSON Lines, .mat, .npz, CSV) or a scenario (.toml)",
    )
    add("--tol", type=float, help="relative gap; default 1e-9 for structured, else 1e-6")
    add("--cut", choices=names.CUTS, default="deep", help="the ellipsoid's; the paper's is shallow")
    add("--start", type=_shares, metavar="SHARE[,...]", help="a descent's first s/u; default 0.6")
    add(
        "--stop",
        choices=names.STOPS,
        default=stop,
        help="when newton and gradient stop: once the energy no longer falls, or at the edge of "
        f"the deadline, as in the paper (default: {stop or 'show both'})",
    )
    add("--time-limit", type=_seconds, default=time_limit_s, metavar="TIME", help="for each solve")
    add("--json", action="store_true", help="print a line of JSON for each result")
    _network_flags(parser)


def _own_solver_flags(parser: argparse.ArgumentParser, **repeating: Any) -> None:
    add = parser.add_argument
    add(
        "--command",
        help="a program, such as 'octave my.m {instance} {answer}'; no shell is used",
        **repeating,
    )
    add("--files", choices=("json", "mat"), default="json", help="the form of those two files")
    add(
        "--engine",
        metavar="PROGRAM",
        help="for a .m file: matlab, octave or a path; default either",
    )


def _judging_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--problem", choices=("P", "P2"), help="of a shipped suite; default P")
    add("--scheme", choices=JUDGED_SCHEMES, default="partial", help="binary: each s is 0 or u")
    add("--no-power-limits", action="store_true", help="for solvers of (P) as printed")
    add(
        "--tol",
        type=float,
        default=DEFAULT_TOL,
        help="the excess energy allowed, relative; default 1e-6",
    )
    add("--limit-tol", type=float, help="how far a limit may be passed, relative; default --tol")
    add("--verbose", action="store_true", help="print every table, and every case that fails")
    add("--junit", metavar="FILE", help="write the report as JUnit XML")
    add("--html", metavar="FILE", help="write the report as one page, with a plot of the excess")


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
    _method_flags(sub, 30.0, None)
    _more_methods(sub)
    sub.add_argument("--index", type=int, default=0, help="which instance of the file, from 0")
    sub.add_argument(
        "--plot", metavar="FILE", help="draw the traces and the timeline (PNG, PDF, SVG)"
    )

    sub = command("solve", "solve each instance of a file")
    add = sub.add_argument
    add(
        "--method",
        type=_method,
        default="structured",
        help=f"{', '.join(names.METHODS)}, or cvxpy:BACKEND",
    )
    add("--outer", choices=names.OUTERS, help="for (P); default joint, or envelope for ellipsoid")
    add("--scheme", choices=names.SCHEMES, default="partial")
    add("-o", "--output", metavar="FILE", help="columns (.npz, .mat, .csv), or JSON Lines")
    add("--jobs", type=int, help="cores, when writing columns; default all")
    add("--prove", action="store_true", help="enclose the optimum in interval arithmetic")
    add("--trace", action="store_true", help="put the iterations in the JSON")
    add(
        "--update-interference",
        action="store_true",
        help="for a network: use the cell's own powers",
    )
    add(
        "--whole-network",
        action="store_true",
        help="solve every cell of a network at the interference that all cells' own powers cause",
    )
    _method_flags(sub, None, "energy")

    sub = command("generate", "write the instances of a network")
    sub.add_argument(
        "-o", "--output", required=True, metavar="FILE", help="JSON Lines, .npz, .mat, .csv, or -"
    )
    sub.add_argument(
        "--columns",
        action="store_true",
        help="write a .mat file as .npz is: only columns, and fast",
    )
    sub.add_argument("--count", type=int, default=1, help="independent draws")
    _network_flags(sub)

    sub = command("verify", "check saved results again, without solving")
    sub.add_argument("file", help="the output of solve --json")
    sub.add_argument("--prove", action="store_true", help="also in interval arithmetic")

    sub = command("check", "judge one answer, or the answers to a suite")
    sub.add_argument("instance", help="a file of one instance or of several, or a suite's name")
    sub.add_argument("answer", help="JSON, JSON Lines, CSV, .xlsx, .npz or .mat")
    _judging_flags(sub)
    sub.add_argument("--json", action="store_true", help="print the report as JSON")

    sub = command("starter", "write a short working solver, for you to edit")
    sub.add_argument("language", choices=("python", "matlab"))
    sub.add_argument("folder", type=Path, nargs="?", default=Path())

    sub = command("validate", "run your solver over a suite, and diagnose its failures")
    add = sub.add_argument
    add(
        "solver",
        nargs="?",
        help="module:function, file.py:function, file.py (its solve), or file.m",
    )
    _own_solver_flags(sub)
    add("--suite", default="smoke", help="smoke (default), paper, stress, binary, or a file")
    _judging_flags(sub)
    add(
        "--time-limit",
        type=_seconds,
        default=TIME_LIMIT_S,
        metavar="TIME",
        help="for each case; default 60s",
    )
    add("--json", metavar="FILE", help="write the report as JSON")
    add("--no-shrink", action="store_true", help="do not look for a small failing case")
    add("--export", metavar="FILE", help="write the suite as JSON Lines, .mat, .npz or CSV")

    sub = command("bench", "run the benchmark suite")
    add = sub.add_argument
    add("-o", "--output", default="benchmark.json", metavar="FILE", help="pytest-benchmark's JSON")
    add("--quick", action="store_true", help="fewer instances and rounds")
    add(
        "--solver",
        action="append",
        default=[],
        help="time your own as well, named as for validate; give it once for each solver",
    )
    _own_solver_flags(sub, action="append", default=[])
    _more_methods(sub)
    add("--scheme", choices=JUDGED_SCHEMES, default="partial", help="binary: time only that")
    add(
        "--time-limit",
        type=_seconds,
        metavar="TIME",
        help="for each solve; default 4s, or 1s if quick",
    )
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
        help="size, deadline, csi, schemes, convergence, timing, stop-time, lemma or network; "
        "default all",
    )
    add("-o", "--output", type=Path, default=Path("mec-ref-study"), metavar="FOLDER")
    add("--quick", action="store_true", help="few draws, and few readings of the paper")
    add("--draws", type=int, help="channel draws; default 1000")
    add("--sweep", metavar="KEY=A,B,...", help="vary a constant, such as antennas=50,100,200")
    add("--format", choices=FORMATS, default="terminal", help="of the claims table")
    add("--jobs", type=int, help="worker processes; default all cores")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    _scenario_flags(sub)

    sub = command("lab", "open the teaching notebook in your browser")
    sub.add_argument("--port", type=int, help="on 127.0.0.1; default a free one")
    sub.add_argument(
        "--no-browser", "--headless", action="store_true", help="only print its address"
    )
    return parser
