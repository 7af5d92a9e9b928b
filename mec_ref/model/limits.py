"""Every limit by name, with its amount in the units that people use."""

from dataclasses import dataclass

import numpy as np

from .energy import Energies, assess, energies, powers, user_excess
from .records import Floats, Problem, Records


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


def power_table(problem: Problem, choices: Records) -> Floats:
    """A row (p_up, p_down) for each user."""
    pairs = zip(problem.users, choices, strict=True)
    return np.array([powers(problem.cell, user, choice) for user, choice in pairs])


def energy_table(problem: Problem, choices: Records) -> Floats:
    """A row of the four unweighted energies for each user, in the order of ENERGY_NAMES."""
    rows = zip(problem.users, choices, power_table(problem, choices), strict=True)
    return np.array([energies(problem.cell, user, choice, *power) for user, choice, power in rows])


def energy_weights(problem: Problem) -> Floats:
    w = problem.cell["server_weight"]
    return np.array([1 - w, 1 - w, w, w])


ENERGY_NAMES = Energies._fields
