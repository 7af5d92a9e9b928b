"""Every limit by name, with its amount in the units that people use."""

from dataclasses import dataclass

from .energy import assess, powers, user_excess
from .records import Problem, Records


@dataclass(frozen=True)
class Excess:
    """How far an allocation passes one limit. Negative is slack. ``user`` counts from 0."""

    limit: str
    user: int | None
    relative: float
    amount: float
    unit: str

    def __str__(self) -> str:
        who = "" if self.user is None else f" of user {self.user}"
        return f"{self.limit}{who} by {self.amount:.4g} {self.unit} ({self.relative:.2g} relative)"


def excesses(problem: Problem, choices: Records) -> list[Excess]:
    cell, users = problem
    deadline = cell["deadline_s"] * 1e3, "ms"
    found = []

    def add(amounts: dict[str, float], user: int | None, *sizes: tuple[float, str]) -> None:
        for (limit, relative), (size, unit) in zip(amounts.items(), sizes, strict=True):
            found.append(Excess(limit, user, relative, float(relative * size), unit))

    for i, (user, choice) in enumerate(zip(users, choices, strict=True)):
        task = user["bits"] or 1.0, "bit"
        add(
            user_excess(cell, user, choice, powers(cell, user, choice)[0])._asdict(),
            i,
            *(task, task, deadline, deadline),
            ((user["f_min_hz"] or user["f_max_hz"]) / 1e9, "GHz"),
            (user["f_max_hz"] / 1e9, "GHz"),
            ((cell["f_min_hz"] or cell["f_max_hz"]) / 1e9, "GHz"),
            (user["max_power_w"], "W"),
        )
    shared = assess(cell, users, choices).excess._asdict()
    add(shared, None, deadline, (cell["f_max_hz"] / 1e9, "GHz"), (cell["max_power_w"], "W"))
    return found


def binding(problem: Problem, choices: Records) -> list[Excess]:
    """The limits that an allocation meets with equality, to five digits."""
    trivial = ("least_offload", "most_offload", "negative_time")
    return [e for e in excesses(problem, choices) if e.relative > -1e-5 and e.limit not in trivial]
