"""The iterate of the interior-point method, and the workspace that holds it.

A user has four variables: s, the uplink time t, and the cycles z and y that its own CPU and the
server could run above their floors: z = (f_u − f_min)·(T_d − t) and y = (f_m − f_m,min)·T2. In
these the objective is smooth, and every limit but the transmit limit is linear.

Each energy is duration × power(work/duration). Its rate, work/duration, is an unknown of its own,
tied to work and duration as a multiplier is to its slack. That keeps Newton's method steady where
both go to zero.
"""

from typing import NamedTuple

import numpy as np

from ...model.instance import ROUNDING
from ...model.records import CHOICE, PRICE, Floats, Record, Records, record_type

# Deadlines are this much longer inside the iteration, so that there always is an interior.
LEEWAY = ROUNDING / 10
# A relative difference below this is rounding.
NOISE = 2e-15

# The inequalities g ≤ 0 that all users share, and then those of each user.
SERVER_TIME, DOWNLINK_TIME, BUDGET, TRANSMIT = range(4)
SHARED_ROWS = 4
LEAST, MOST, POWER, PHASE, DEADLINE, Z_FLOOR, Z_WORK, Y_FLOOR, Y_WORK = range(9)
USER_ROWS = 9

# The unknowns that are left when the users are eliminated. CLOCK prices T1 + T2 + T3 = T_d.
LAM, PSI, T1, T2, T3, CLOCK = range(6)
CORE_SIZE = 6

OFFLOADER = np.dtype(
    [
        ("index", np.int64),
        *record_type(
            # constants; free is 0 where s is given
            "free upload_time top_cycle_time up_weight local_weight"
            # variables, rates (the CPUs' are above the floor), and the steps of both
            " s t z y up_rate local_rate server_rate down_rate"
            " ds dt dz dy d_up_rate d_local_rate d_server_rate d_down_rate"
            # each energy's slope in work, saving per second, and curvature, at the present rate
            " up_slope up_saving up_curve local_slope local_saving local_curve"
            " server_slope server_saving server_curve down_slope down_saving down_curve"
            # work − rate × duration, which a step must close
            " up_miss local_miss server_miss down_miss"
            # the elimination: inverse pivots, how each variable follows later ones, and constant parts
            " z_inverse z_by_s z_by_t t_inverse t_by_s t_by_t1 y_inverse y_by_s y_by_t2"
            " s_inverse s_by_t1 s_by_t2 s_by_t3 s_by_lam s_by_psi s_base t_base z_base y_base"
        ).descr,
    ]
)

# g + slack = residual. ``force`` is the multiplier that a step of zero would give.
# ``used`` is 0 for a row that does not apply; such a row keeps slack 1 and multiplier 0.
ROW = record_type("used slack multiplier residual inverse_slack weight force d_slack d_multiplier")

# horizon is T1 + T2 + T3. miss is the energy at stake in rates that lag behind work/duration.
CORE = np.dtype(
    [
        ("count", np.int64),
        *record_type("t1 t2 t3 horizon clock energy miss transmit_by_t3").descr,
        ("matrix", np.float64, (CORE_SIZE, CORE_SIZE)),
        ("step", np.float64, (CORE_SIZE,)),
    ]
)

SUMMARY = np.dtype(
    [
        ("status", np.int64),
        ("steps", np.int64),
        *record_type("energy_j lower_bound_j gap violation lam psi").descr,
    ]
)


class Workspace(NamedTuple):
    core: Record
    offloaders: Records
    rows: Records
    trial_choices: Records
    trial_prices: Records
    trace: Floats  # a row (energy, bound) for each step; empty when no trace is wanted


def workspace_arrays(users: int, trace: Floats) -> tuple[Records, ...]:
    return (
        np.empty(1, CORE),
        np.empty(users, OFFLOADER),
        np.empty(SHARED_ROWS + USER_ROWS * users, ROW),
        np.empty(users, CHOICE),
        np.empty(users, PRICE),
        trace,
    )
