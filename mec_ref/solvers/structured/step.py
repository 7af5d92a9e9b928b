"""One step of Mehrotra's predictor-corrector method."""

import math

from ...model.compiled import compiled
from ...model.records import Record, Records
from .newton import direction, factorise, linearise
from .state import CLOCK, SHARED_ROWS, T1, T2, T3, USER_ROWS

# Slack × multiplier, summed, is held at this share of the energy; below it the prices get noisy.
_LEAST_GAP = 1e-12
# A radio's rate rises freely by this many nats a step. Beyond, its power rises linearly.
_FREE_NATS = 0.75


@compiled
def weigh_rows(core: Record, rows: Records) -> float:
    """Prepare the predictor, which aims at μ = 0; return the sum of slack × multiplier."""
    total = 0.0
    for j in range(SHARED_ROWS + USER_ROWS * core.count):
        row = rows[j]
        row.inverse_slack = row.used / row.slack
        row.weight = row.multiplier * row.inverse_slack
        row.force = row.weight * row.residual
        total += row.slack * row.multiplier
    return total


@compiled
def _step_rows(rows: Records, size: int) -> tuple[float, float]:
    """Complete the rows' steps; return the longest steps that keep slacks and multipliers ≥ 0."""
    primal = dual = 1e-3
    for j in range(size):
        row = rows[j]
        row.d_multiplier = row.force + row.weight * row.d_slack - row.multiplier
        row.d_slack = -(row.residual + row.d_slack) * row.used
        primal = max(primal, -row.d_slack * row.inverse_slack)
        if -row.d_multiplier > dual * row.multiplier:
            dual = -row.d_multiplier / row.multiplier
    return 1 / primal, 1 / dual


@compiled
def _moved_rate(
    rate: float, change: float, duration: float, d_duration: float, cap: float
) -> float:
    """``change`` is in rate × duration. Dividing by the longer duration damps either way."""
    change /= duration + max(d_duration, 0.0)
    if change > cap:
        change = cap * (1 + math.log(change / cap))
    return max(rate + change, 0.1 * rate)


@compiled
def _take_step(
    cell: Record, core: Record, offloaders: Records, rows: Records, primal: float, dual: float
) -> None:
    d_t2, d_t3 = primal * core.step[T2], primal * core.step[T3]
    for k in range(core.count):
        o = offloaders[k]
        dt = primal * o.dt
        o.up_rate = _moved_rate(o.up_rate, primal * o.d_up_rate, o.t, dt, _FREE_NATS)
        o.down_rate = _moved_rate(o.down_rate, primal * o.d_down_rate, core.t3, d_t3, _FREE_NATS)
        o.local_rate = _moved_rate(
            o.local_rate, primal * o.d_local_rate, cell.deadline_s - o.t, -dt, math.inf
        )
        o.server_rate = _moved_rate(
            o.server_rate, primal * o.d_server_rate, core.t2, d_t2, math.inf
        )
        o.s += primal * o.ds
        o.t += dt
        o.z += primal * o.dz
        o.y += primal * o.dy
    core.t1 += primal * core.step[T1]
    core.t2 += d_t2
    core.t3 += d_t3
    core.clock += dual * core.step[CLOCK]
    for j in range(SHARED_ROWS + USER_ROWS * core.count):
        rows[j].residual *= 1 - primal
        rows[j].slack += primal * rows[j].d_slack
        rows[j].multiplier += dual * rows[j].d_multiplier


@compiled
def advance(
    cell: Record,
    users: Records,
    core: Record,
    offloaders: Records,
    rows: Records,
    used: int,
    total: float,
    caution: float,
) -> None:
    """``total`` is from weigh_rows. With ``caution`` > 0, steps keep that far from the boundary."""
    size = SHARED_ROWS + USER_ROWS * core.count
    factorise(cell, users, core, offloaders, rows)
    direction(cell, users, core, offloaders, rows)
    primal, dual = _step_rows(rows, size)
    primal, dual = min(primal, 1.0), min(dual, 1.0)
    predicted = 0.0
    for j in range(size):
        row = rows[j]
        predicted += (row.slack + primal * row.d_slack) * (row.multiplier + dual * row.d_multiplier)
    centring = max(min(predicted / total, 1.0) ** 3, caution)
    # μ must not outrun the rates: with μ tiny and the gradient still wrong, steps jam.
    lag = min(0.01 * core.miss, 0.03 * total)
    target = max(centring * total, lag, _LEAST_GAP * core.energy) / used
    # The second-order term is that of a full step, and misleads after a short predictor.
    reach = min(primal, dual)
    trust = 1.0 if reach > 0.2 and caution == 0 else reach * reach
    for j in range(size):
        row = rows[j]
        row.force += (target - trust * row.d_slack * row.d_multiplier) * row.inverse_slack
    direction(cell, users, core, offloaders, rows)
    primal, dual = _step_rows(rows, size)
    inside = 1 - max(min(0.005, total / core.energy), 3e-5, caution)
    _take_step(cell, core, offloaders, rows, min(inside * primal, 1.0), min(inside * dual, 1.0))
    linearise(cell, users, core, offloaders, rows)
