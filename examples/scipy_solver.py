"""(P) and P2 by SciPy's SLSQP.  Try:  mec-ref validate examples/scipy_solver.py:solve"""

import numpy as np
from scipy.optimize import minimize


def solve(instance):
    def column(name):
        return np.array([getattr(user, name) for user in instance.users], dtype=float)

    u, c, kappa = column("bits"), column("cycles_per_bit"), column("kappa")
    f_min, f_max = column("f_min_hz"), column("f_max_hz")
    a, b = column("uplink_noise_w"), column("downlink_noise_w")
    server, deadline, w = instance.server, instance.deadline_s, instance.server_weight
    rho_up = np.log(2) / (instance.uplink_efficiency * instance.bandwidth_hz)
    rho_down = np.log(2) * instance.result_ratio / instance.bandwidth_hz
    top_nats = np.log1p(np.nan_to_num(column("max_power_w"), nan=np.inf) / a)
    size, ones = np.maximum(u, 1), np.ones(len(u))

    # x holds s/u, then t_u, f_u, f_m and the three phases, each as a share of its limit.
    def unpack(x):
        share, t_up, f_u, f_m = x[:-3].reshape(4, -1)
        return share * size, t_up * deadline, f_u * f_max, f_m * server.f_max_hz, x[-3:] * deadline

    def power(noise, nats):
        return noise * np.expm1(np.minimum(nats, 60))  # the search may try absurd rates

    def energy(x):
        s, t_up, f_u, f_m, (_, _, t3) = unpack(x)
        users = t_up * power(a, rho_up * s / t_up) + kappa * c * (u - s) * f_u**2
        edge = t3 * power(b, rho_down * s / t3) + server.kappa * server.cycles_per_bit * s * f_m**2
        return np.sum((1 - w) * users + w * edge)

    def slack(x):
        s, t_up, f_u, f_m, (t1, t2, t3) = unpack(x)
        times = [
            [deadline - t1 - t2 - t3],
            deadline - t_up - c * (u - s) / f_u,
            t1 - t_up,
            t2 - server.cycles_per_bit * s / f_m,
            t_up - rho_up * s / top_nats,
        ]
        load = power(b, rho_down * s / t3).sum() / (server.max_power_w or np.inf)
        return [*np.concatenate(times) / deadline, 1 - x[-3 - len(u) : -3].sum(), np.log(2 / (1 + load))]

    given = instance.offloaded_bits
    least, most = (0 * u, u) if given is None else (given, given)
    floors = f_min / f_max, ones * server.f_min_hz / server.f_max_hz
    low = np.concatenate([least / size, *np.maximum([0 * ones, *floors], 1e-9), [1e-9] * 3])
    high = np.concatenate([most / size, ones, ones, ones, [1] * 3])
    x = np.clip(np.concatenate([0.6 * ones, ones / 3, ones, ones / len(u), [1 / 3] * 3]), low, high)
    best = None
    for _ in range(6):  # each restart scales the energy and the variables to about 1
        unit, scale = energy(x) or 1, np.maximum(x, 1e-3)
        x = scale * minimize(
            lambda y, unit=unit, scale=scale: energy(y * scale) / unit,
            x / scale,
            method="SLSQP",
            jac="3-point",
            bounds=list(zip(low / scale, high / scale, strict=True)),
            constraints={"type": "ineq", "fun": lambda y, scale=scale: slack(y * scale)},
            options={"ftol": 1e-13, "maxiter": 200},
        ).x
        if min(slack(x)) > -1e-9 and (best is None or energy(x) < energy(best)):
            best = x
    if best is None:
        return {"status": "infeasible"}
    s, t_up, f_u, f_m, (_, _, t3) = unpack(best)
    return {
        "status": "optimal",
        "energy_j": energy(best),
        "offloaded_bits": s,
        "uplink_time_s": t_up,
        "downlink_time_s": t3 * ones,
        "local_freq_hz": f_u,
        "server_freq_hz": f_m,
    }
