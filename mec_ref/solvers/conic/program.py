"""P2 and (P) as a cone program. Read it beside "The convex form" in docs/model.rst.

Times are in units of T_d. Each of the four energies is duration × power(work/duration), with its
work scaled so that the three entries of its cone are alike in size; scaling.py has the numbers.
"""

from typing import Any, NamedTuple

import cvxpy as cp


class UserData(NamedTuple):
    """One vector of coefficients a field, with an entry for each user."""

    least_sent: Any
    most_sent: Any
    up_work: Any
    up_rate: Any  # the x around which the exponential cone is centred
    up_cost: Any
    up_idle_cost: Any
    least_upload: Any
    local_work: Any
    local_cost: Any
    local_floor: Any
    least_local: Any
    server_work: Any
    server_cost: Any
    server_floor: Any
    budget_work: Any
    budget_floor: Any
    down_work: Any
    down_rate: Any
    down_cost: Any
    down_idle_cost: Any
    down_load: Any
    down_idle_load: Any


def _cubic(energy: Any, duration: Any, work: Any, power_cones: bool) -> list[Any]:
    """energy ≥ work³/duration²."""
    if power_cones:
        return [cp.PowCone3D(energy, duration, work, 1 / 3)]
    # work² ≤ mean·duration and mean² ≤ energy·work say exactly the same.
    mean = cp.Variable(energy.shape)
    return [
        cp.SOC(mean + duration, cp.vstack([2 * work, mean - duration]), axis=0),
        cp.SOC(energy + work, cp.vstack([2 * mean, energy - work]), axis=0),
    ]


class Program:
    """The model for one shape. CVXPY compiles it once; an instance only sets ``table``."""

    def __init__(self, users: int, joint: bool, power_cones: bool) -> None:
        # One parameter, because CVXPY's cost of a call grows with their number.
        self.table = cp.Parameter(len(UserData._fields) * users)
        data = UserData(*(self.table[i : i + users] for i in range(0, self.table.size, users)))
        times = cp.multiply

        # In (P) these are s/u and q/u. In P2 the given s and q are in the coefficients.
        self.sent = sent = cp.Variable(users) if joint else cp.Constant([1.0] * users)
        kept = 1 - sent if joint else sent
        self.t_up, t_local, t_server, t_down = (cp.Variable(users) for _ in range(4))
        self.phases = t1, t2, t3 = [cp.Variable() for _ in range(3)]
        t_up = self.t_up
        e_up, e_local, e_server, e_down = (cp.Variable(users) for _ in range(4))
        reserved = cp.Variable(users)  # f_m·T2, as a share of the budget

        local_work, server_work = times(data.local_work, kept), times(data.server_work, sent)
        cones = [
            # e ≥ t·exp(ρ·s/t − rate): a radio's energy is a multiple of e, less one of t.
            cp.ExpCone(times(data.up_work, sent) - times(data.up_rate, t_up), t_up, e_up),
            cp.ExpCone(times(data.down_work, sent) - times(data.down_rate, t_down), t_down, e_down),
            *_cubic(e_local, t_local, local_work, power_cones),
            *_cubic(e_server, t_server, server_work, power_cones),
        ]
        own_limits = [
            times(data.least_upload, sent) <= t_up,  # p_up ≤ p_max
            times(data.local_floor, t_local) <= local_work,  # f_u ≥ f_min
            times(data.server_floor, t_server) <= server_work,  # f_m ≥ f_m,min
            data.budget_floor * t2 <= reserved,
            t1 + t2 + t3 <= 1,
            *([data.least_sent <= sent, sent <= data.most_sent] if joint else []),
        ]
        # The limits whose multipliers are the prices of the lower bound.
        self.priced = {
            "deadline": t_up + t_local <= 1,
            # f_u ≤ f_max, in a form that leaves an interior when f_min = f_max.
            "top_speed": t_up + times(data.least_local, kept) <= 1,
            "uplink": t_up <= t1,
            "server": t_server <= t2,
            "downlink": t_down <= t3,
            "reserve": times(data.budget_work, sent) <= reserved,
            "budget": cp.sum(reserved) <= t2,
            "transmit": data.down_load @ e_down - data.down_idle_load @ t_down <= t3,
        }
        energy = (
            data.up_cost @ e_up
            - data.up_idle_cost @ t_up
            + data.local_cost @ e_local
            + data.server_cost @ e_server
            + data.down_cost @ e_down
            - data.down_idle_cost @ t_down
        )
        self.problem = cp.Problem(cp.Minimize(energy), [*cones, *own_limits, *self.priced.values()])
