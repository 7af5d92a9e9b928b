"""(P) and P2 by SciPy's SLSQP.  Try:  mec-ref validate examples/scipy_solver.py:solve"""

import numpy as np
from scipy.optimize import minimize


def slsqp(energy, slack, x, low, high):
    """One run, with the energy and the variables scaled to about 1, and complex-step slopes."""
    unit, scale = energy(x)[0] or 1, np.maximum(x, 1e-2)

    def slopes(function, y):
        return function(scale * (y + 1e-30j * np.eye(len(y)))).imag.T * 1e30

    limits = {"type": "ineq", "fun": lambda y: slack(scale * y), "jac": lambda y: slopes(slack, y)}
    found = minimize(
        lambda y: energy(scale * y)[0] / unit,
        x / scale,
        method="SLSQP",
        jac=lambda y: slopes(energy, y)[0].copy() / unit,
        bounds=np.column_stack([low / scale, high / scale]),
        constraints=limits,
        options={"ftol": 1e-14, "maxiter": 300},
    )
    return scale * found.x


def solve(instance):
    def column(name):
        return np.array([getattr(user, name) for user in instance.users], dtype=float)

    def total(terms):
        return terms.sum(axis=-1, keepdims=True)

    u, c, kappa = column("bits"), column("cycles_per_bit"), column("kappa")
    f_min, f_max = column("f_min_hz"), column("f_max_hz")
    a, b = column("uplink_noise_w"), column("downlink_noise_w")
    server, deadline, w = instance.server, instance.deadline_s, instance.server_weight
    rho_up = np.log(2) / (instance.uplink_efficiency * instance.bandwidth_hz)
    rho_down = np.log(2) * instance.result_ratio / instance.bandwidth_hz
    top_nats = np.log1p(np.nan_to_num(column("max_power_w"), nan=np.inf, posinf=np.inf) / a)
    count, size, ones = len(u), np.maximum(u, 1), np.ones(len(u))

    # x holds s, t_u, f_u, f_m, T1, T2 and T3, each as a share of its limit.
    units = np.concatenate([size, deadline * ones, f_max, server.f_max_hz * ones, [deadline] * 3])

    def unpack(x):
        return np.split(x * units, np.cumsum([count] * 4 + [1] * 2), axis=-1)

    def power(noise, nats):
        return noise * np.expm1(np.minimum(nats, 60))  # the search may try absurd rates

    def cpu(kappa, cycles, f, floor, span):
        # κ·cycles·f² at the optimum. That plain form leaves f loose at 0 cycles, and traps SLSQP.
        return kappa * (cycles * floor**2 + span * f * (f**2 - floor**2))

    def energy(x):
        s, t_up, f_u, f_m, _, t2, t3 = unpack(x)
        users = t_up * power(a, rho_up * s / t_up)
        users += cpu(kappa, c * (u - s), f_u, f_min, deadline - t_up)
        edge = t3 * power(b, rho_down * s / t3)
        edge += cpu(server.kappa, server.cycles_per_bit * s, f_m, server.f_min_hz, t2)
        return total((1 - w) * users + w * edge)

    def slack(x):
        s, t_up, f_u, f_m, t1, t2, t3 = unpack(x)
        load = total(power(b, rho_down * s / t3)) * (1 / (server.max_power_w or np.inf))
        seconds = [
            deadline - t1 - t2 - t3,
            deadline - t_up - c * (u - s) / f_u,
            t1 - t_up,
            t2 - server.cycles_per_bit * s / f_m,
            t_up - s * (rho_up / top_nats),
        ]
        shares = [1 - total(f_m) / server.f_max_hz, np.log(2 / (1 + load))]
        return np.concatenate([time / deadline for time in seconds] + shares, axis=-1)

    least, most = (instance.offloaded_bits,) * 2 if instance.offloaded_bits else (0 * u, u)
    low = np.concatenate([least, 0 * u, f_min, server.f_min_hz * ones, [0] * 3]) / units
    low[count:] = np.maximum(low[count:], 1e-9)
    high = np.concatenate([most / size, np.ones(3 * count + 3)])
    x = np.clip(np.concatenate([0.6 * ones, ones / 3, ones, ones / count, [1 / 3] * 3]), low, high)
    found = [x := slsqp(energy, slack, x, low, high) for _ in range(8)]
    feasible = [x for x in found if slack(x).min() > -1e-9]
    if not feasible:
        return {"status": "infeasible"}
    s, t_up, f_u, f_m, _, _, t3 = unpack(min(feasible, key=lambda x: energy(x)[0]))
    return {
        "status": "optimal",
        "offloaded_bits": s,
        "uplink_time_s": t_up,
        "downlink_time_s": t3 * ones,
        "local_freq_hz": f_u,
        "server_freq_hz": f_m,
    }
