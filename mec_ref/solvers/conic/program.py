"""The convex form of the offloading problem, in SI units, line for line as in docs/model.md.

A quantity is one number, or a vector with an entry for each user. Products and quotients are taken
entry by entry. A ``Known`` comes from the instance, and a ``Linear`` or ``Quantity`` depends on the
variables. ``ExpCone`` and ``PowCone3D`` become CVXPY's cones of the same names.
"""

from typing import NamedTuple

from .linear import Constraint, ExpCone, Known, Linear, PowCone3D, Quantity


class Variables(NamedTuple):
    s: Quantity  # the bits that a user offloads; in P2 they are given
    t_u: Quantity  # the time of its upload
    ell: Quantity  # ℓ, the time for which its own CPU runs
    m: Quantity  # the time for which the server runs its part
    t_d: Quantity  # the time of its download
    T1: Quantity  # the lengths of the three phases
    T2: Quantity
    T3: Quantity
    r: Quantity  # the server's cycles that are reserved for the user, f_m·T2
    E_up: Quantity  # the energy of its upload
    E_down: Quantity  # the energy of its download
    e_local: Quantity  # its own CPU's energy, divided by κ
    e_server: Quantity  # the server's energy for it, divided by κ_m


class ConvexForm(NamedTuple):
    objective: Linear
    energies: dict[str, Linear]
    cones: dict[str, Constraint]
    limits: dict[str, Constraint]


def convex_form(
    variables: Variables,
    *,
    T_d: Known,  # the deadline
    w: Known,  # the weight of the server's energy
    u: Known,  # the bits of a user's task
    s_lo: Known,  # the least and the most that it may offload
    s_hi: Known,
    rho_u: Known,  # ln 2/(νB), so that sending s bits in t seconds takes the rate ρ_u·s/t
    rho_d: Known,  # μ·ln 2/B, the same for their results
    a: Known,  # noise and interference, divided by the gain, on the uplink and the downlink
    b: Known,
    x_max: Known,  # the uplink's rate at full power, ln(1 + p_max/a)
    P: Known,  # the downlink's power limit
    c: Known,  # the cycles that a bit takes on the user's CPU, and on the server
    d: Known,
    kappa: Known,  # the energy of a cycle at frequency f is κ·f², and on the server κ_m·f²
    kappa_m: Known,
    f_min: Known,  # the range of the user's CPU frequency
    f_max: Known,
    f_m_min: Known,  # the server's least frequency for each user, and its budget for all
    F: Known,
) -> ConvexForm:
    """Minimise ``objective`` subject to the ``cones`` and the ``limits``."""
    s, t_u, ell, m, t_d, T1, T2, T3, r, E_up, E_down, e_local, e_server = variables
    q = u - s

    # Each cone bounds one energy from below. ExpCone(x, y, z) says y·exp(x/y) ≤ z, and
    # PowCone3D(x, y, z, 1/3) says x·y² ≥ |z|³.
    cones = {
        "uplink_energy": ExpCone(rho_u * s, t_u, t_u + E_up / a),
        "local_energy": PowCone3D(e_local, ell, c * q, 1 / 3),
        "server_energy": PowCone3D(e_server, m, d * s, 1 / 3),
        "downlink_energy": ExpCone(rho_d * s, t_d, t_d + E_down / b),
    }
    E_local = kappa * e_local
    E_server = kappa_m * e_server
    E = (1 - w) * (E_up + E_local).sum() + w * (E_server + E_down).sum()

    limits = {
        "uplink_phase": t_u <= T1,
        "server_phase": m <= T2,
        "downlink_phase": t_d <= T3,
        "round_trip_deadline": T1 + T2 + T3 <= T_d,
        "local_deadline": t_u + ell <= T_d,
        "local_freq_limit": c * q / f_max <= ell,
        "local_freq_floor": f_min * ell <= c * q,
        "uplink_power": rho_u * s / x_max <= t_u,
        "server_freq_floor": f_m_min * m <= d * s,
        "reserved_floor": f_m_min * T2 <= r,
        "reserved_cycles": d * s <= r,
        "server_budget": r.sum() <= F * T2,
        "downlink_power": E_down.sum() / P <= T3,
        "least_offload": s_lo <= s,
        "most_offload": s <= s_hi,
    }
    energies = {"uplink": E_up, "local": E_local, "server": E_server, "downlink": E_down}
    return ConvexForm(E, energies, cones, limits)
