import numpy as np
import pytest
from support import cell

from mec_ref import InputError, Scenario, draw_instances, score, solve, solve_many
from mec_ref.benchmarking.plan import large_cell
from mec_ref.solvers.descent import algorithm1


@pytest.mark.parametrize("outer", ["newton", "gradient"])
@pytest.mark.parametrize(
    ("kbit", "start"), [(20, 0.6), (30, 0.6), (40, 0.6), (50, 0.6), (60, 0.6), (70, 0.8)]
)
def test_algorithm_1_ends_within_two_per_cent_from_above(outer, kbit, start):
    batch = draw_instances(Scenario(bits=1e3 * kbit), 25, seed=9)
    found = np.array([solve(one, outer=outer, start=start).energy_j for one in batch], float)
    assert 0 <= np.nanmean(found / solve_many(batch).lower_bound_j - 1) <= 0.02


def test_sparing_hopeless_solves_changes_no_step(monkeypatch):
    spared = solve(cell(), outer="newton")
    monkeypatch.setattr(algorithm1, "bound_of", lambda *_: 0.0)
    plain = solve(cell(), outer="newton")
    assert spared.energy_j == pytest.approx(plain.energy_j, rel=1e-5)
    assert spared.outer_iterations == plain.outer_iterations
    assert spared.inner_solves < plain.inner_solves


def test_the_start_may_be_each_users_and_need_not_be_feasible():
    shares = [0.5, 0.6, 0.7, 0.8]
    first = solve(cell(), outer="gradient", start=shares, trace=True).trace[0].energy_j
    assert first == pytest.approx(score([cell()], [np.multiply(shares, 5e4)]).energy_j[0], rel=1e-8)
    assert solve(cell(), outer="newton", start=0).violation <= 1e-9
    for start, message in ((1.5, "between 0 and 1"), ([0.5, 0.5], "2 shares for 4 users")):
        with pytest.raises(InputError, match=message):
            solve(cell(), outer="newton", start=start)


def test_envelope_proves_a_cell_that_is_large_enough_to_drop_planes():
    result = solve(large := large_cell(150, 0, "P"), outer="envelope", tol=1e-6)
    assert result.status == "optimal"
    assert result.lower_bound_j <= solve(large).energy_j <= result.energy_j
