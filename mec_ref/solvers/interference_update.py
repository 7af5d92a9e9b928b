"""Algorithm 2's interference update, as a fixed point around whole solves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inputs import values
from ..instances.single import as_problem
from ..model.ledger import power_table
from ..radio.cells import cell_instance
from ..radio.interference import effective_noise, full_powers
from ..radio.network import Network
from ..radio.scenario import Scenario
from ..results.single import Result
from .single import solve

# Powers are known only to about the square root of an energy gap of 1e-9 or so.
_SETTLED = 1e-5
_MAX_ROUNDS = 200


@dataclass(frozen=True)
class FixedPoint:
    """The last solve, and whether its powers reproduce the interference that it assumed.

    ``change`` is the relative change in a and b that one more round would make.
    """

    result: Result
    converged: bool
    rounds: int
    change: float | None

    @property
    def note(self) -> str:
        state = "converged" if self.converged else "did not converge"
        return (
            f"the interference {state} in {self.rounds} rounds; the status and its proof hold "
            "for the final interference only"
        )


def solve_with_interference(
    network: Network, scenario: Scenario, cell: int = 0, **options: Any
) -> FixedPoint:
    """Solve one cell with its own powers in σ₁² and σ₂²; other cells stay at full power.

    ``options`` go to `solve`. The cell starts silent, so a cell that is infeasible at full
    interference may still be solved.
    """
    members = network.cell_of_user == values.whole("cell", cell, 0)
    powers = full_powers(network, scenario)
    powers.uplink[members] = powers.downlink[members] = 0
    noise = effective_noise(network, scenario, powers)
    for rounds in range(1, _MAX_ROUNDS + 1):
        result = solve(cell_instance(network, scenario, cell, noise), **options)
        if result._choices is None:
            return FixedPoint(result, False, rounds, None)
        used = power_table(as_problem(result.instance), result._choices)
        powers.uplink[members], powers.downlink[members] = used.T
        assumed, noise = noise, effective_noise(network, scenario, powers)
        change = float(np.abs(np.divide(noise, assumed) - 1)[:, members].max())
        if change <= _SETTLED or change > 1e6:  # without power limits it can run away
            break
    return FixedPoint(result, change <= _SETTLED, rounds, change)
