"""Check a solver on a suite from a user's own tests, one test a case::

    @pytest.mark.mec_ref(suite="smoke", problem="P")
    def test_solver(mec_ref_case):
        mec_ref_case.check(my_solver)

pytest loads this module in every run, so it imports nothing more until a test asks for a case.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import pytest

if TYPE_CHECKING:
    from ..model.instance import Instance


class Case(NamedTuple):
    instance: "Instance"

    def check(self, solver: Callable[["Instance"], object], tol: float = 1e-6) -> None:
        from .verdict import check

        if not (verdict := check(self.instance, solver(self.instance), tol)):
            pytest.fail(str(verdict), pytrace=False)


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers", "mec_ref(suite='smoke', problem='P', power_limits=True): cases for mec_ref_case"
    )


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    if "mec_ref_case" not in metafunc.fixturenames:
        return
    from .suites import load_suite

    marker = metafunc.definition.get_closest_marker("mec_ref")
    instances = load_suite(*marker.args, **marker.kwargs) if marker else load_suite()
    metafunc.parametrize(
        "mec_ref_case", [Case(i) for i in instances], ids=[i.name for i in instances]
    )
