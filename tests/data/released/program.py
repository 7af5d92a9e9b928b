"""A user's program, written against the whole public API of d9126c4. It is never edited."""

import copy
import dataclasses
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest

import mec_ref
from mec_ref import (
    Allocation,
    Enclosure,
    FixedPoint,
    InputError,
    InputWarning,
    Instance,
    MecRefError,
    Network,
    Prices,
    ProofError,
    Result,
    Results,
    Scenario,
    Server,
    User,
    Verdict,
)

HERE = Path(__file__).parent
figures = {}

scenario = dataclasses.replace(Scenario(bits=50e3, antennas=128), csi="contaminated")
cell = mec_ref.draw_instance(Scenario(bits=50e3), seed=5, draw=2)
assert cell == mec_ref.load(HERE / "instances.jsonl")[2]
assert type(mec_ref.load(str(HERE / "instances.mat"))) is list
assert cell.name == "cell-0"
assert cell.offloaded_bits is None
assert isinstance(cell.users, tuple)
assert cell.users[:2] + cell.users[2:] == tuple(cell.users) == cell.users
assert len({cell, copy.deepcopy(cell), pickle.loads(pickle.dumps(cell))}) == 1
assert dataclasses.asdict(cell)["users"][1] == vars(cell.users[1]) == cell.to_dict()["users"][1]
assert eval(repr(cell)) == Instance.from_dict(json.loads(json.dumps(cell.to_dict()))) == cell
with pytest.raises(dataclasses.FrozenInstanceError):
    cell.deadline_s = 1

server = Server(kappa=5e-30, cycles_per_bit=500, f_min_hz=2e9, f_max_hz=8e10, max_power_w=None)
user = User(**vars(cell.users[0]) | {"max_power_w": None})
own = Instance(
    deadline_s=0.02,
    server_weight=0.01,
    bandwidth_hz=5e6,
    uplink_efficiency=1,
    result_ratio=2,
    server=server,
    users=[user, dataclasses.replace(user, bits=1e4)],
    offloaded_bits=np.array([3e4, 0]),
    name="mine",
)
assert own.offloaded_bits == (3e4, 0)
assert own.users[0].max_power_w is None

best = mec_ref.solve(cell)
assert isinstance(best, Result)
assert best.instance is cell
assert (best.status, best.method, best.outer) == ("optimal", "structured", "joint")
assert (best.scheme, best.reason, best.trace, best.outer_iterations) == ("partial", "", (), 0)
assert best.lower_bound_j <= best.energy_j
assert max(best.gap, best.violation) <= best.tol == 1e-9
assert min(best.inner_iterations, best.solve_time_s) > 0 <= best.setup_time_s
assert best.backend_time_s is best.inner_time_s is best.outer_time_s is best.least_deadline_s
assert Allocation.from_dict(best.allocation.to_dict()) == best.allocation
assert Allocation(*best.allocation.to_dict().values()) == best.allocation
assert Prices.from_dict(best.prices.to_dict()) == best.prices
assert pickle.loads(pickle.dumps(best)).prices == best.prices
figures["best"] = best.energy_j
figures["saving"] = best.savings.deadline_j_per_ms
figures["own"] = mec_ref.solve(own, "ellipsoid", None, 1e-7, cut="shallow").energy_j
figures["binary"] = mec_ref.solve(cell, "clarabel", scheme="binary").energy_j
figures["fixed"] = mec_ref.solve(instance=cell, scheme="fixed-frequency").energy_j
nested = mec_ref.solve(cell, method="scs", outer="envelope", trace=True, time_limit_s=60)
assert nested.trace[-1].energy_j == nested.energy_j
assert min(nested.inner_time_s, nested.outer_time_s, nested.backend_time_s) > 0
assert mec_ref.solve(cell, outer="newton").status == "feasible"

hopeless = dataclasses.replace(cell, deadline_s=1e-3)
results = mec_ref.solve_many(iter([cell, own, hopeless]), "structured", 1, outer="joint", tol=1e-8)
assert isinstance(results, Results)
assert results.status.tolist() == [r.status for r in results] == [*["optimal"] * 2, "infeasible"]
assert results[1].instance is own
assert type(results[:2]) is list
assert np.isnan(results.per_user("offloaded_bits")).sum() == 6
for column in (results.energy_j, results.lower_bound_j, results.gap, results.violation):
    assert np.isnan(column).tolist() == [False, False, True]
assert mec_ref.solve_many([cell], scheme="binary")[0].scheme == "binary"
figures["least"] = results[-1].least_deadline_s

network = Network.random(scenario, seed=1, draw=3)
placed = Network.from_positions(
    [[0, 0], [20, 0]], [[3, 4], [18, 1], [9, 9]], scenario, geographic=False, seed=1, draw=2
)
given = Network.from_gains(placed.gain, placed.cell_of_user, pilot_group_of_cell=[0, 1])
figures["noise"] = [
    [user.uplink_noise_w, user.downlink_noise_w]
    for one in (network, placed, given)
    for instance in mec_ref.cell_instances(one, scenario)
    for user in instance.users
]
point = mec_ref.solve_with_interference(placed, scenario, cell=1, method="structured")
assert isinstance(point, FixedPoint)
assert point.converged
assert point.rounds > 1 > point.change
assert "converged" in point.note
figures["fixed point"] = point.result.energy_j

verdict = mec_ref.check(cell, best.allocation, 1e-6)
assert isinstance(verdict, Verdict)
assert verdict
assert (verdict.kind, verdict.passed, verdict.to_dict()["passed"]) == ("pass", True, True)
late = mec_ref.check(cell, best.allocation.to_dict() | {"local_freq_hz": [2e9] * 4}, tol=1e-3)
assert (late.violations[0].limit, late.violations[0].unit) == ("local_freq_limit", "GHz")
slow = mec_ref.check(cell, mec_ref.solve(cell, scheme="fixed-frequency").allocation)
assert slow.gap == pytest.approx(1 - slow.optimum_j / slow.energy_j)
assert set(slow.losses_j) == {"uplink", "local", "server", "downlink"}

assert mec_ref.verify(best.to_dict()).energy_j == best.energy_j
enclosure = mec_ref.prove(best)
assert isinstance(enclosure, Enclosure)
assert enclosure.lower_j <= enclosure.upper_j == pytest.approx(best.energy_j)
assert enclosure.relaxation == 0
with pytest.raises(ProofError):
    mec_ref.verify(best.to_dict() | {"energy_j": 1.0})
with pytest.raises(InputError) as caught:
    mec_ref.solve(cell, "magic")
assert isinstance(caught.value, MecRefError)
assert isinstance(caught.value, ValueError)
with warnings.catch_warnings(record=True, action="always") as said:
    Instance.from_dict(cell.to_dict() | {"deadline_s": 20})
assert [one.category for one in said] == [InputWarning]
