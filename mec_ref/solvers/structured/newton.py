"""The Newton system: an arrowhead, solved by eliminating z, t, y and s user by user.

The Hessian is a sum of weighted squares of linear forms, with weights that span 30 orders of
magnitude near the optimum. So the elimination is written in sums of positive terms, where the
textbook Schur complement would subtract nearly equal numbers.
"""

import math

from ...model.compiled import compiled
from ...model.curves import time_value
from ...model.records import Record, Records
from .state import (
    BUDGET,
    CLOCK,
    CORE_SIZE,
    DEADLINE,
    DOWNLINK_TIME,
    LAM,
    LEAST,
    MOST,
    NOISE,
    PHASE,
    POWER,
    PSI,
    SERVER_TIME,
    SHARED_ROWS,
    T1,
    T2,
    T3,
    TRANSMIT,
    USER_ROWS,
    Y_FLOOR,
    Y_WORK,
    Z_FLOOR,
    Z_WORK,
)


@compiled
def _inverse(pivot: float) -> float:
    """A variable that nothing depends on has pivot 0, and stays where it is."""
    return 1 / pivot if pivot != 0 else 0.0


@compiled
def _radio_terms(weight: float, x: float, duration: float) -> tuple[float, float, float]:
    """The slope, saving and curvature of duration·weight·(eˣ − 1)."""
    growth = math.exp(x) - 1
    slope = weight * (growth + 1)
    return slope, weight * time_value(x, growth), slope / duration


@compiled
def _cpu_terms(
    weight: float, floor: float, rate: float, duration: float
) -> tuple[float, float, float]:
    """The same for duration·weight·f·(f² − floor²), the energy above the floor's; f = floor + rate."""
    f = floor + rate
    return (
        weight * (3 * f * f - floor * floor),
        weight * rate * rate * (2 * f + floor),
        6 * weight * f / duration,
    )


@compiled
def _refresh(row: Record, use: float, limit: float) -> None:
    """A residual at the level of rounding is noise, and chasing it would shake the multipliers."""
    residual = (use - limit + row.slack) * row.used
    row.residual = residual if abs(residual) > NOISE * use else 0.0


@compiled
def linearise(
    cell: Record, users: Records, core: Record, offloaders: Records, rows: Records
) -> None:
    """Evaluate the energies' derivatives, and the one row that is not linear."""
    w, floor = cell.server_weight, cell.f_min_hz
    server_weight = w * cell.kappa
    radio_weight = w + rows[TRANSMIT].multiplier
    energy = miss = above_floor = radiated = saving = 0.0
    for k in range(core.count):
        o = offloaders[k]
        user = users[o.index]
        span = cell.deadline_s - o.t
        kept, sent = user.cycles_per_bit * (user.bits - o.s), cell.cycles_per_bit * o.s
        o.up_slope, o.up_saving, o.up_curve = _radio_terms(o.up_weight, o.up_rate, o.t)
        o.down_slope, o.down_saving, o.down_curve = _radio_terms(
            user.downlink_noise_w, o.down_rate, core.t3
        )
        o.local_slope, o.local_saving, o.local_curve = _cpu_terms(
            o.local_weight, user.f_min_hz, o.local_rate, span
        )
        o.server_slope, o.server_saving, o.server_curve = _cpu_terms(
            server_weight, floor, o.server_rate, core.t2
        )
        o.up_miss = cell.rho_up * o.s - o.up_rate * o.t
        o.down_miss = cell.rho_down * o.s - o.down_rate * core.t3
        o.local_miss = o.z - o.local_rate * span
        o.server_miss = o.y - o.server_rate * core.t2

        miss += o.up_curve * o.up_miss**2 + radio_weight * o.down_curve * o.down_miss**2
        miss += o.local_curve * o.local_miss**2 + o.server_curve * o.server_miss**2
        radiated += o.down_slope * cell.rho_down * o.s - o.down_saving * core.t3
        saving += o.down_saving
        above_floor += o.y
        energy += o.up_slope * cell.rho_up * o.s - o.up_saving * o.t
        energy += o.local_weight * user.f_min_hz**2 * kept + server_weight * floor**2 * sent
        energy += o.local_slope * o.z - o.local_saving * span
        energy += o.server_slope * o.y - o.server_saving * core.t2
    core.energy = energy + w * radiated
    limit = cell.max_power_w if cell.max_power_w < math.inf else 0.0
    core.transmit_by_t3 = -saving - limit
    core.miss = miss
    _refresh(rows[BUDGET], above_floor, cell.spare_hz * core.t2)
    _refresh(rows[TRANSMIT], radiated, limit * core.t3)


@compiled
def _eliminate_z_and_t(
    cell: Record, user: Record, o: Record, rows: Records, row: int
) -> tuple[float, float, float]:
    """What is left is own·ds² + link·(ratio·ds − dT1)²; returns (own, link, ratio)."""
    c, floor, rate = user.cycles_per_bit, user.f_min_hz, o.local_rate
    on_floor, on_work = rows[row + Z_FLOOR].weight, rows[row + Z_WORK].weight
    o.z_inverse = _inverse(on_floor + on_work + o.local_curve)
    work_share, curve_share = on_work * o.z_inverse, o.local_curve * o.z_inverse
    o.z_by_s = -c * work_share
    o.z_by_t = floor * work_share - rate * curve_share
    # Each term is weight·(by_t·dt − by_s·ds)². The last three are the pairs of z's three terms.
    terms = (
        (o.up_curve, o.up_rate, cell.rho_up),
        (rows[row + POWER].weight, 1.0, o.upload_time),
        (rows[row + DEADLINE].weight, 1.0, o.top_cycle_time * c),
        (on_floor * work_share, floor, c),
        (on_floor * curve_share, rate, 0.0),
        (on_work * curve_share, floor + rate, c),
    )
    square = cross = own = 0.0
    for weight, by_t, by_s in terms:
        square += weight * by_t * by_t
        cross += weight * by_t * by_s
    ratio = cross / square
    for weight, by_t, by_s in terms:
        own += weight * (by_s - by_t * ratio) ** 2
    o.t_inverse = 1 / (square + rows[row + PHASE].weight)
    o.t_by_s = cross * o.t_inverse
    o.t_by_t1 = rows[row + PHASE].weight * o.t_inverse
    return own, square * o.t_by_t1, ratio


@compiled
def _eliminate_y(cell: Record, o: Record, rows: Records, row: int) -> tuple[float, float, float]:
    """What is left is own·ds² + link·(ratio·ds − dT2)²; returns (own, link, ratio)."""
    d, floor, rate = cell.cycles_per_bit, cell.f_min_hz, o.server_rate
    on_floor, on_work = rows[row + Y_FLOOR].weight, rows[row + Y_WORK].weight
    if not rows[BUDGET].used:  # y stays 0, and only d·s ≤ f_m,min·T2 is left
        o.y_inverse = o.y_by_s = o.y_by_t2 = 0.0
        return 0.0, on_work * floor**2, d / floor
    o.y_inverse = 1 / (on_floor + on_work + o.server_curve)
    work_share, curve_share = on_work * o.y_inverse, o.server_curve * o.y_inverse
    o.y_by_s = d * work_share
    o.y_by_t2 = rate * curve_share - floor * work_share
    terms = (
        (on_floor * work_share, floor, d),
        (on_floor * curve_share, rate, 0.0),
        (on_work * curve_share, floor + rate, d),
    )
    square = cross = own = 0.0
    for weight, by_t2, by_s in terms:
        square += weight * by_t2 * by_t2
        cross += weight * by_t2 * by_s
    ratio = cross * _inverse(square)
    for weight, by_t2, by_s in terms:
        own += weight * (by_s - by_t2 * ratio) ** 2
    return own, square, ratio


@compiled
def factorise(
    cell: Record, users: Records, core: Record, offloaders: Records, rows: Records
) -> None:
    """Eliminate the users, and leave LDLᵀ of the core in the lower triangle of its matrix."""
    matrix = core.matrix
    for i in range(CORE_SIZE):
        for j in range(CORE_SIZE):
            matrix[i, j] = 0.0
    radio_weight = cell.server_weight + rows[TRANSMIT].multiplier
    for k in range(core.count):
        o, row = offloaders[k], SHARED_ROWS + USER_ROWS * k
        own1, link1, ratio1 = _eliminate_z_and_t(cell, users[o.index], o, rows, row)
        own2, link2, ratio2 = _eliminate_y(cell, o, rows, row)
        curve = radio_weight * o.down_curve
        link3 = curve * o.down_rate**2
        own = own1 + own2 + rows[row + LEAST].weight + rows[row + MOST].weight
        via1, via2, via3 = link1 * ratio1**2, link2 * ratio2**2, curve * cell.rho_down**2
        o.s_inverse = o.free / (own + via1 + via2 + via3)
        # Minus the Hessian's entries between s and LAM, PSI, T1, T2 and T3.
        pull = (
            -o.y_by_s,
            -o.down_slope * cell.rho_down * rows[TRANSMIT].used,
            link1 * ratio1,
            link2 * ratio2,
            curve * cell.rho_down * o.down_rate,
        )
        o.s_by_lam, o.s_by_psi = pull[LAM] * o.s_inverse, pull[PSI] * o.s_inverse
        o.s_by_t1, o.s_by_t2 = pull[T1] * o.s_inverse, pull[T2] * o.s_inverse
        o.s_by_t3 = pull[T3] * o.s_inverse
        for i in range(CLOCK):
            for j in range(i):
                matrix[i, j] -= pull[i] * pull[j] * o.s_inverse
        given = 1 - o.free
        matrix[LAM, LAM] -= pull[LAM] * o.s_by_lam + o.y_inverse
        matrix[PSI, PSI] -= pull[PSI] * o.s_by_psi
        matrix[T1, T1] += link1 * (given + (own + via2 + via3) * o.s_inverse)
        matrix[T2, T2] += link2 * (given + (own + via1 + via3) * o.s_inverse)
        matrix[T3, T3] += link3 * (given + (own + via1 + via2) * o.s_inverse)
        matrix[T2, LAM] += o.y_by_t2
    matrix[LAM, LAM] -= _inverse(rows[BUDGET].weight)
    matrix[PSI, PSI] -= _inverse(rows[TRANSMIT].weight)
    matrix[T2, LAM] -= cell.spare_hz * rows[BUDGET].used
    matrix[T3, PSI] += core.transmit_by_t3 * rows[TRANSMIT].used
    matrix[T2, T2] += rows[SERVER_TIME].weight
    matrix[T3, T3] += rows[DOWNLINK_TIME].weight
    matrix[CLOCK, T1] = matrix[CLOCK, T2] = matrix[CLOCK, T3] = 1.0
    # The matrix is quasi-definite, so it needs no pivoting. D is kept as its inverse.
    for j in range(CORE_SIZE):
        matrix[j, j] = inverse = _inverse(matrix[j, j])
        for i in range(CORE_SIZE - 1, j, -1):
            factor = matrix[i, j] * inverse
            for column in range(j + 1, i + 1):
                matrix[i, column] -= factor * matrix[column, j]
            matrix[i, j] = factor


@compiled
def _solve_core(core: Record) -> None:
    matrix, step = core.matrix, core.step
    for i in range(CORE_SIZE):
        for j in range(i):
            step[i] -= matrix[i, j] * step[j]
    for i in range(CORE_SIZE - 1, -1, -1):
        step[i] *= matrix[i, i]
        for j in range(i + 1, CORE_SIZE):
            step[i] -= matrix[j, i] * step[j]


@compiled
def _reduce(cell: Record, users: Records, core: Record, offloaders: Records, rows: Records) -> None:
    """Carry the Lagrangian's gradient, with rows' forces as multipliers, through to the core."""
    lam, psi, d = rows[BUDGET].multiplier, rows[TRANSMIT].multiplier, cell.cycles_per_bit
    radio_weight = cell.server_weight + psi
    at_floor = cell.server_weight * cell.kappa * cell.f_min_hz**2
    by_t1 = core.clock
    by_t2 = core.clock - rows[SERVER_TIME].force - lam * cell.spare_hz
    by_t3 = core.clock - rows[DOWNLINK_TIME].force
    by_t3 -= psi * cell.max_power_w if psi > 0 else 0.0
    by_lam = (rows[BUDGET].force - lam) * _inverse(rows[BUDGET].weight)
    by_psi = (rows[TRANSMIT].force - psi) * _inverse(rows[TRANSMIT].weight)
    for k in range(core.count):
        o, row = offloaders[k], SHARED_ROWS + USER_ROWS * k
        user = users[o.index]
        up, local = o.up_curve * o.up_miss, o.local_curve * o.local_miss
        server, down = o.server_curve * o.server_miss, o.down_curve * o.down_miss
        power, phase = rows[row + POWER].force, rows[row + PHASE].force
        late, z_work = rows[row + DEADLINE].force, rows[row + Z_WORK].force
        y_work = rows[row + Y_WORK].force

        by_z = o.local_slope + local - rows[row + Z_FLOOR].force - z_work
        by_y = o.server_slope + server - rows[row + Y_FLOOR].force - y_work + lam
        by_t = phase - power + late + user.f_min_hz * z_work + o.z_by_t * by_z
        by_t += o.local_saving + local * o.local_rate - o.up_saving - up * o.up_rate
        by_s = rows[row + MOST].force - rows[row + LEAST].force + o.upload_time * power
        by_s += cell.rho_up * (o.up_slope + up) + d * (at_floor + y_work)
        by_s += cell.rho_down * radio_weight * (o.down_slope + down)
        by_s -= user.cycles_per_bit * (
            o.local_weight * user.f_min_hz**2 + z_work + o.top_cycle_time * late
        )
        by_s += o.z_by_s * by_z + o.t_by_s * by_t + o.y_by_s * by_y

        o.z_base, o.y_base = -by_z * o.z_inverse, -by_y * o.y_inverse
        o.t_base, o.s_base = -by_t * o.t_inverse, -by_s * o.s_inverse
        by_t1 += o.t_by_t1 * by_t - phase + o.s_by_t1 * by_s
        by_t2 += o.y_by_t2 * by_y - cell.f_min_hz * y_work + o.s_by_t2 * by_s
        by_t2 -= o.server_saving + server * o.server_rate
        by_t3 += o.s_by_t3 * by_s - radio_weight * (o.down_saving + down * o.down_rate)
        by_lam += o.y_base + o.s_by_lam * by_s
        by_psi += o.s_by_psi * by_s
    step = core.step
    step[LAM], step[PSI], step[T1], step[T2], step[T3] = -by_lam, -by_psi, -by_t1, -by_t2, -by_t3
    step[CLOCK] = core.horizon - core.t1 - core.t2 - core.t3
    if abs(step[CLOCK]) < NOISE * cell.deadline_s:
        step[CLOCK] = 0.0


@compiled
def direction(
    cell: Record, users: Records, core: Record, offloaders: Records, rows: Records
) -> None:
    """Solve for the step of every variable, and put the change of each g in ``d_slack``."""
    _reduce(cell, users, core, offloaders, rows)
    _solve_core(core)
    step = core.step
    d_lam, d_psi, d_t1, d_t2, d_t3 = step[LAM], step[PSI], step[T1], step[T2], step[T3]
    for k in range(core.count):
        o, row = offloaders[k], SHARED_ROWS + USER_ROWS * k
        user = users[o.index]
        ds = o.s_base + o.s_by_lam * d_lam + o.s_by_psi * d_psi
        ds += o.s_by_t1 * d_t1 + o.s_by_t2 * d_t2 + o.s_by_t3 * d_t3
        dt = o.t_base + o.t_by_s * ds + o.t_by_t1 * d_t1
        dz = o.z_base + o.z_by_s * ds + o.z_by_t * dt
        dy = o.y_base + o.y_by_s * ds + o.y_by_t2 * d_t2 - o.y_inverse * d_lam
        o.ds, o.dt, o.dz, o.dy = ds, dt, dz, dy
        # Rate × duration for now; the division waits until the step's length is known.
        o.d_up_rate = o.up_miss + cell.rho_up * ds - o.up_rate * dt
        o.d_down_rate = o.down_miss + cell.rho_down * ds - o.down_rate * d_t3
        o.d_local_rate = o.local_miss + dz + o.local_rate * dt
        o.d_server_rate = o.server_miss + dy - o.server_rate * d_t2

        rows[row + LEAST].d_slack = -ds
        rows[row + MOST].d_slack = ds
        rows[row + POWER].d_slack = o.upload_time * ds - dt
        rows[row + PHASE].d_slack = dt - d_t1
        rows[row + DEADLINE].d_slack = dt - o.top_cycle_time * user.cycles_per_bit * ds
        rows[row + Z_FLOOR].d_slack = -dz
        rows[row + Z_WORK].d_slack = user.f_min_hz * dt - user.cycles_per_bit * ds - dz
        rows[row + Y_FLOOR].d_slack = -dy
        rows[row + Y_WORK].d_slack = cell.cycles_per_bit * ds - cell.f_min_hz * d_t2 - dy
    rows[SERVER_TIME].d_slack = -d_t2
    rows[DOWNLINK_TIME].d_slack = -d_t3
    # Summing the users' steps instead would cancel, and a binding row's weight magnifies that.
    for shared, d_multiplier in ((rows[BUDGET], d_lam), (rows[TRANSMIT], d_psi)):
        shared.d_slack = (shared.multiplier + d_multiplier - shared.force) * _inverse(shared.weight)
