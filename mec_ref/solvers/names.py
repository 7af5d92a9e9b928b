"""The one table of methods and outer descents. Nothing is imported until it is used."""

import functools
import pkgutil
from typing import Any, NamedTuple

from ..model.instance import MAX_USERS


class Method(NamedTuple):
    path: str
    max_users: int
    default_tol: float = 1e-6
    solves_joint: bool = True


METHODS = {
    "structured": Method("structured.batch:solve_problem", MAX_USERS, default_tol=1e-9),
    "clarabel": Method("conic.backends:solve_clarabel", 10_000),
    "ecos": Method("conic.backends:solve_ecos", 10_000),
    "scs": Method("conic.backends:solve_scs", 10_000),
    "ellipsoid": Method("ellipsoid.algorithm:solve_ellipsoid", 64, solves_joint=False),
}
DESCENTS = {
    "envelope": "descent.envelope:descend_envelope",
    "newton": "descent.algorithm1:descend_newton",
    "gradient": "descent.algorithm1:descend_gradient",
}
OUTERS = ("joint", *DESCENTS)
SCHEMES = ("partial", "binary", "fixed-frequency")
CUTS = ("shallow", "central", "deep")
MAX_DESCENT_USERS = 1_000
MAX_BINARY_USERS = 64


def pairs() -> list[tuple[str, str]]:
    """Every (method, outer) that solves (P)."""
    return [
        (name, outer)
        for outer in OUTERS
        for name, method in METHODS.items()
        if outer != "joint" or method.solves_joint
    ]


@functools.cache
def imported(path: str) -> Any:
    return pkgutil.resolve_name(f"{__package__}.{path}")
