"""``cvxpy_model``: the conic methods' own program, with its quantities in SI units."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np

from ..errors import InputError, brief
from ..instances.single import Instance, as_problem, require_instance
from ..solvers.names import ANY_BACKEND
from ..solvers.single import solve
from .frame import Frame
from .passes import ChangedProblem
from .solution import ModelSolution

_CONVEXITY = (
    "Splits and times are linear. Energies are convex, so they can be limited from above or "
    "minimised, and not the other way"
)


def _checked_constraints(given: Any) -> list[Any]:
    constraints = list(given) if isinstance(given, Iterable) else [] if given is None else [given]
    for n, constraint in enumerate(constraints):
        if not isinstance(constraint, cp.Constraint):
            raise InputError(
                f"constraints[{n}]: must be a CVXPY constraint, not {brief(constraint)}"
            )
        if not constraint.is_dcp():
            sides = " against ".join(side.curvature.lower() for side in constraint.args)
            raise InputError(
                f"constraints[{n}]: is not convex by CVXPY's rules ({sides}). {_CONVEXITY}"
            )
    return constraints


def _checked_objective(given: Any) -> Any:
    if isinstance(given, cp.Expression):
        if not given.is_scalar():
            raise InputError(f"objective: must be one number, not of the shape {given.shape}")
        given = cp.Minimize(given)
    if not isinstance(given, cp.Minimize | cp.Maximize):
        raise InputError(f"objective: must be a CVXPY expression or objective, not {brief(given)}")
    if not given.is_dcp():
        raise InputError(f"objective: is not convex by CVXPY's rules. {_CONVEXITY}")
    return given


class CvxpyModel:
    """The exact convex form of an instance, as CVXPY expressions in SI units.

    With an entry a user: ``offloaded_bits``, ``uplink_time_s``, ``finish_time_s`` (when its own CPU
    is done), and the unweighted ``uplink_energy_j``, ``local_energy_j``, ``server_energy_j`` and
    ``downlink_energy_j``. ``phase_time_s`` is the time given to each of the three phases, and
    ``energy_j`` the weighted sum. After a solve, each has its ``value``.

    ``constraints`` maps the names of :doc:`model` to the scaled constraints.
    """

    def __init__(self, instance: Instance) -> None:
        require_instance(instance)
        self.instance, problem = instance, as_problem(instance)
        self._frame = Frame(problem)
        program, users, w = self._frame.program, problem.users, instance.server_weight
        t_u, ell, _, t_d = program.times
        unit_bits = users["least_bits" if problem.has_given_split else "bits"].copy()
        self.offloaded_bits = cp.multiply(unit_bits, program.s)
        self.uplink_time_s = instance.deadline_s * t_u
        self.finish_time_s = instance.deadline_s * (t_u + ell)
        self.phase_time_s = instance.deadline_s * cp.hstack(program.phases)
        # Inside, an energy is a linear upper bound. pos() changes no value, but tells CVXPY that it
        # is convex, so that a limit from below is refused, not met by a slack bound.
        energies = program.uplink, program.local, program.server, program.downlink
        up, local, server, down = (cp.pos(energy(lambda v: v.T_d)) for energy in energies)
        self.uplink_energy_j, self.local_energy_j = up, local
        self.server_energy_j, self.downlink_energy_j = server, down
        self.energy_j = (1 - w) * cp.sum(up + local) + w * cp.sum(server + down)
        self.constraints = program.limits | program.cones
        self.constraints["negative_time"] = cp.hstack([t_u, t_d]) >= 0  # the cones imply it

        self._best = solve(instance)
        near = self._best._choices
        with np.errstate(all="ignore"):
            self._frame.scale_around(problem.new_choices() if near is None else near)

    def solve(
        self, constraints: Iterable[Any] = (), objective: Any = None, solver: str | None = None
    ) -> ModelSolution:
        """Solve with further constraints, or with another objective than ``energy_j``.

        Write them in SI units, with variables of your own if you like; they are scaled for you.
        An expression as ``objective`` is minimised. ``solver`` is a CVXPY backend with exponential
        cones, Clarabel by default.
        """
        constraints = _checked_constraints(constraints)
        goal = None if objective is None else _checked_objective(objective)
        backend = str(solver or "CLARABEL").removeprefix(ANY_BACKEND).upper()
        best = self._best
        blank = ModelSolution("failed", False, backend, best.energy_j)
        changed = ChangedProblem(self._frame, constraints, goal, blank)
        if best._choices is None:  # no constraint can make it feasible
            return ModelSolution(
                best.status, best.status == "infeasible", backend, reason=best.reason
            )
        with np.errstate(all="ignore"):  # whatever overflows shows as a violation
            return changed.solve(best._choices)


def cvxpy_model(instance: Instance) -> CvxpyModel:
    """The exact convex form of (P) or P2, to be changed and solved. See :doc:`changing`."""
    return CvxpyModel(instance)
