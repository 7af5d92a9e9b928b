"""A comparison as a table, whole or row by row."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ..display.tables import Table, duration, number, printable
from ..errors import NOT_INSTALLED
from ..results.single import Result, label_of, outer_label
from ..results.text import solution_text

# Each heading with its column's width when rows are printed as they come; text is negative.
_WIDTHS = {
    "outer": -16,
    "method": -10,
    "status": -10,
    "energy J": 15,
    "above optimum": 13,
    "gap": 7,
    "violation": 9,
    "outer its": 9,
    "inner its": 9,
    "set-up": 8,
    "solve": 8,
}
_FIELDS = (
    *("outer", "method", "status", "energy_j", "gap", "violation", "outer_iterations"),
    *("inner_solves", "inner_iterations", "setup_time_s", "solve_time_s", "reason", "stop"),
)


def above_optimum(result: Result, reference: Result) -> float | None:
    if result.energy_j and reference.lower_bound_j:
        return max(result.energy_j / reference.lower_bound_j - 1, 0)
    return 0.0 if result.energy_j == 0 else None


def _title(reference: Result) -> str:
    instance = reference.instance
    kind = "(P)" if instance.offloaded_bits is None else "P2"
    title = f"{instance.name or 'instance'}: {kind}, {len(instance.users)} users, "
    return f"{title}deadline {duration(instance.deadline_s)}"


def _is_absent(result: Result) -> bool:
    """A backend that is not installed has not failed."""
    return result.status == "failed" and NOT_INSTALLED in result.reason


def _row(result: Result, reference: Result) -> list[str]:
    if _is_absent(result):
        return [
            outer_label(result.outer, result.stop),
            result.method,
            "missing",
            *["-"] * (len(_WIDTHS) - 3),
        ]
    errors = above_optimum(result, reference), result.gap, result.violation
    return [
        *(
            outer_label(result.outer, result.stop),
            result.method,
            result.status,
            number(result.energy_j, ".9e"),
        ),
        *(number(figure, ".1e") for figure in errors),
        *(str(result.outer_iterations), str(result.inner_iterations)),
        *(duration(result.setup_time_s), duration(result.solve_time_s)),
    ]


def _note(results: Sequence[Result]) -> str:
    reference = results[0]
    failed: dict[str, list[str]] = {}
    for result in (result for result in results if result.status == "failed"):
        failed.setdefault(result.reason, []).append(label_of(result))
    notes = [
        f"{reason}." if NOT_INSTALLED in reason else f"{', '.join(who)} failed: {reason}."
        for reason, who in failed.items()
    ]
    if reference.status == "infeasible":
        notes.append(solution_text(reference))
    elif reference.lower_bound_j is not None:
        least = f"{reference.lower_bound_j:.9e}"
        notes.append(f"The optimum is at least {least} J; 'gap' is what each method proves itself.")
    return " ".join(notes)


def comparison_table(results: Sequence[Result]) -> Table:
    """The first result is the reference."""
    rows = [_row(result, results[0]) for result in results]
    return Table(_title(results[0]), list(_WIDTHS), rows, _note(results))


def comparison_columns(results: Sequence[Result]) -> dict[str, list[Any]]:
    columns = {name: [getattr(result, name) for result in results] for name in _FIELDS}
    return columns | {"excess": [above_optimum(result, results[0]) for result in results]}


def lines_as_they_come(results: Iterable[Result], methods: Sequence[str]) -> Iterator[str]:
    widths = (_WIDTHS | {"method": -max(10, *map(len, methods))}).values()

    def line(cells: Iterable[str]) -> str:
        pairs = zip(cells, widths, strict=False)
        return "  ".join(cell.rjust(width).ljust(-width) for cell, width in pairs)

    seen: list[Result] = []
    for result in results:
        if not seen:
            yield from (printable(_title(result)), "", line(_WIDTHS))
            yield line("-" * abs(width) for width in widths)
        seen.append(result)
        row = _row(result, seen[0])
        yield line([*row[:3], result.reason] if _is_absent(result) else row)
    yield from ("", printable(_note(seen)))
