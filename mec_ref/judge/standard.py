"""What an answer is held to."""

from typing import NamedTuple

from ..errors import InputError, brief, require_known
from ..inputs import values

DEFAULT_TOL = 1e-6
JUDGED_SCHEMES = ("partial", "binary")


class Standard(NamedTuple):
    """``tol`` is for energies and ``limit_tol`` for limits. Both are relative."""

    tol: float = DEFAULT_TOL
    scheme: str = "partial"
    given_limit_tol: float | None = None

    @property
    def limit_tol(self) -> float:
        return self.given_limit_tol or self.tol

    @property
    def reference_tol(self) -> float:
        """The gap to which the optimum is proven, so that it uses up little of ``tol``."""
        return max(min(1e-9, self.tol / 100), 1e-11)


def _checked_tolerance(name: str, value: float) -> float:
    if not 1e-10 <= (number := values.finite(name, value)) < 1:
        raise InputError(f"{name}: is relative, from 1e-10 to below 1, not {brief(value)}")
    return number


def require_scheme(scheme: str, has_split: bool) -> None:
    if scheme == "binary" and has_split:
        raise InputError(
            "scheme: binary chooses the split, so it has no P2, in which the split is given"
        )


def checked_standard(tol: float, scheme: str, limit_tol: float | None) -> Standard:
    require_known(scheme, JUDGED_SCHEMES, "scheme")
    if limit_tol is not None:
        limit_tol = _checked_tolerance("limit_tol", limit_tol)
    return Standard(_checked_tolerance("tol", tol), scheme, limit_tol)
