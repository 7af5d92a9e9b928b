"""A user's constraints and objective, written again so that every number in them is near 1."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.constraints import Equality, Inequality

from ..model.records import Floats

# Atoms with f(σx) = σ·f(x). CVXPY gives each a variable of its own, in the units of its arguments.
_HOMOGENEOUS = {
    *("abs", "maximum", "minimum", "max", "min", "sum_largest"),
    *("norm1", "norm_inf", "Pnorm", "GeoMean"),
}
# A quantity that is 0 near the optimum is measured by this share of its size elsewhere.
LEAST_SHARE = 1e-2


def _nodes(expression: Any) -> Iterator[Any]:
    """Those whose size matters."""
    for argument in expression.args:
        yield from _nodes(argument)
        if not isinstance(expression, AffAtom):
            yield argument


def _magnitude(expression: Any) -> Floats:
    with np.errstate(all="ignore"):
        value = expression.value
    size = np.zeros(expression.shape) if value is None else np.abs(value)
    return np.asarray(np.nan_to_num(size, nan=0, posinf=0), float)


def _is_a(expression: Any, kinds: set[str]) -> bool:
    return any(kind.__name__ in kinds for kind in type(expression).__mro__)


def _is_plain(variable: Any) -> bool:
    """Bounds and whole numbers would not survive a change of unit."""
    marks = {name for name, value in variable.attributes.items() if value not in (False, None)}
    return marks <= {"nonneg", "nonpos", "pos", "neg"}


class Rescaling:
    """Sizes are read at the values that the variables have, and again after ``spread`` them."""

    def __init__(
        self, parts: Sequence[Any], own: Sequence[Any], spread: Callable[[], None]
    ) -> None:
        """``parts`` are constraints and objectives, and ``own`` the user's variables."""
        self._guess(parts, own)
        nodes = [node for part in parts for node in _nodes(part)] + list(own)
        self._sizes = {id(node): _magnitude(node) for node in nodes}
        spread()
        self._guess(parts, own)
        for node in nodes:
            self._sizes[id(node)] = np.maximum(
                self._sizes[id(node)], LEAST_SHARE * _magnitude(node)
            )
        self._twins = {
            id(x): (x, cp.Variable(x.shape, **{k: True for k, v in x.attributes.items() if v}))
            for x in own
            if _is_plain(x)
        }

    @staticmethod
    def _guess(parts: Sequence[Any], own: Sequence[Any]) -> None:
        """A variable without a value is taken to be as large as what it is compared with."""
        for variable in own:
            if variable.value is None or not np.any(variable.value):
                variable.save_value(np.zeros(variable.shape))
                users = (p for p in parts if any(x is variable for x in p.variables()))
                size = max(_magnitude(side).max() for part in users for side in part.args)
                variable.save_value(np.full(variable.shape, size))

    def size(self, *nodes: Any, each: bool = True) -> Any:
        """The largest of these, entry by entry or overall; never 0."""
        sizes = [self._sizes[id(node)] for node in nodes]
        largest = max(float(size.max()) for size in sizes) or 1.0
        if not each:
            return largest
        size = np.max(np.broadcast_arrays(*sizes), axis=0)
        return np.where(size > 0, size, largest)

    def expression(self, node: Any) -> Any:
        """The same value, with the arguments of each curved atom near 1."""
        if id(node) in self._twins:
            return self.size(node, each=False) * self._twins[id(node)][1]
        if not node.args or node.is_constant():
            return node
        arguments = [self.expression(argument) for argument in node.args]
        if _is_a(node, _HOMOGENEOUS):
            size = self.size(*node.args, each=isinstance(node, Elementwise))
            return cp.multiply(size, node.copy([cp.multiply(1 / size, x) for x in arguments]))
        if _is_a(node, {"Power", "log"}):
            size = self.size(node.args[0])
            near_one = node.copy([cp.multiply(1 / size, arguments[0])])
            if isinstance(node, cp.log):
                return near_one + np.log(size)
            return cp.multiply(size ** float(node.p.value), near_one)
        if isinstance(node, cp.quad_over_lin):
            above, below = (self.size(argument, each=False) for argument in node.args)
            return above**2 / below * node.copy([arguments[0] / above, arguments[1] / below])
        return node.copy(arguments)

    def constraint(self, given: Any) -> tuple[Any, Any]:
        """The constraint, and what it was divided by."""
        sides = [self.expression(side) for side in given.args]
        if not isinstance(given, Inequality | Equality):
            return given.copy(sides), 1.0
        size = self.size(*given.args)
        return type(given)(*(cp.multiply(1 / size, side) for side in sides)), size

    def objective(self, given: Any) -> tuple[Any, float]:
        size = self.size(*given.args, each=False)
        return type(given)(self.expression(given.expr) / size), size

    def restore(self) -> None:
        """Give the user's own variables the values that their twins were solved for."""
        for variable, twin in self._twins.values():
            if twin.value is not None:
                variable.save_value(self.size(variable, each=False) * twin.value)
