"""A mutant for each slip is caught by the smoke suite and named; other solvers are not."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support import best_answer, cell

from mec_ref import solve
from mec_ref.instances.single import with_server, with_users
from mec_ref.runners.opening import Reply
from mec_ref.validation import slips
from mec_ref.validation.diagnosis import diagnose
from mec_ref.validation.outcomes import run_case, score
from mec_ref.validation.shrink import shrink
from mec_ref.validation.suites import load_suite


def solving(change):
    return lambda instance: best_answer(change(instance))


def editing(**edits):
    def solver(instance):
        answer = best_answer(instance)
        return {
            k: edits[k](np.array(v), instance, answer) if k in edits else v
            for k, v in answer.items()
        }

    return solver


def saving(form):
    def solver(instance):
        answer = best_answer(instance)
        return {
            k: v if k == "status" else [float(format(x, form)) for x in v]
            for k, v in answer.items()
        }

    return solver


def frequency_for_the_whole_deadline(_, instance, answer):
    return [
        max(user.f_min_hz, user.cycles_per_bit * (user.bits - s) / instance.deadline_s)
        for user, s in zip(instance.users, answer["offloaded_bits"], strict=True)
    ]


def server_frequency_without_floor(f_m, instance, answer):
    cycles = instance.server.cycles_per_bit * np.array(answer["offloaded_bits"])
    return cycles / ((cycles / f_m).max() or 1)


def reporting(form):
    return lambda instance: (
        best_answer(instance) | {"energy_j": form(solve(instance).energy_j or 0)}
    )


def scaled(factor):
    return lambda column, *_: column * factor


MUTANTS = {
    "no nu": (slips.NU, solving(lambda i: replace(i, uplink_efficiency=1))),
    "no mu": (slips.MU, solving(lambda i: replace(i, result_ratio=1))),
    "swapped": (slips.SWAPPED, solving(lambda i: replace(i, server_weight=1 - i.server_weight))),
    "e for 2": (
        slips.BASE,
        solving(lambda i: replace(i, bandwidth_hz=i.bandwidth_hz * math.log(2))),
    ),
    "e on the downlink": (
        slips.BASE,
        solving(lambda i: replace(i, result_ratio=i.result_ratio / math.log(2))),
    ),
    "local GHz": (slips.UNITS, editing(local_freq_hz=scaled(1e-9))),
    "mJ": (slips.UNITS, reporting(lambda joules: 1e3 * joules)),
    "short energy": (slips.ROUNDED, reporting(lambda joules: float(f"{joules:.4g}"))),
    "whole bits": (slips.ROUNDED, editing(offloaded_bits=lambda bits, *_: bits.round())),
    "kbit out": (slips.UNITS, editing(offloaded_bits=scaled(1e-3))),
    "ms out": (slips.UNITS, editing(uplink_time_s=scaled(1e3), downlink_time_s=scaled(1e3))),
    "GHz out": (slips.UNITS, editing(local_freq_hz=scaled(1e-9), server_freq_hz=scaled(1e-9))),
    "ms in": (slips.UNITS, solving(lambda i: replace(i, deadline_s=i.deadline_s * 1e3))),
    "no user floor": (slips.FLOOR, solving(lambda i: with_users(i, f_min_hz=1))),
    "no server floor": (slips.FLOOR, solving(lambda i: with_server(i, f_min_hz=1e3))),
    "floor not applied": (slips.FLOOR, editing(server_freq_hz=server_frequency_without_floor)),
    "no budget": (slips.BUDGET, solving(lambda i: with_server(i, f_max_hz=1e14))),
    "no p_max": (slips.POWER, solving(lambda i: with_users(i, max_power_w=1e12))),
    "no P": (slips.POWER, solving(lambda i: with_server(i, max_power_w=1e12))),
    "no upload": (slips.UPLOAD, editing(local_freq_hz=frequency_for_the_whole_deadline)),
    "3 digits": (slips.ROUNDED, saving(".3g")),
    "5 digits": (slips.ROUNDED, saving(".5g")),
    "6 digits": (slips.ROUNDED, saving("g")),
    "6 decimals": (slips.ROUNDED, saving("f")),
}


def runner_of(solver):
    return lambda instance: Reply(solver(instance))


def outcomes_of(solver, problem="P", suite="smoke", **options):
    return [
        run_case(runner_of(solver), case, 1e-6) for case in load_suite(suite, problem, **options)
    ]


@pytest.mark.parametrize("problem", ["P", "P2"])
@pytest.mark.parametrize("name", MUTANTS)
def test_a_mutant_is_caught_and_named(name, problem):
    slip, solver = MUTANTS[name]
    diagnosis = diagnose(outcomes_of(solver, problem), 1e-6)
    assert diagnosis
    assert diagnosis.slip.startswith(slip)


@pytest.mark.parametrize(
    "solver",
    [
        lambda instance: solve(instance, outer="gradient"),
        lambda instance: {"status": "infeasible"},
        solving(lambda i: replace(i, deadline_s=0.9 * i.deadline_s)),
        solving(lambda i: replace(i, deadline_s=1.1 * i.deadline_s)),
        solving(lambda i: replace(i, bandwidth_hz=1.2 * i.bandwidth_hz)),
        editing(local_freq_hz=scaled(0.97)),
        editing(uplink_time_s=scaled(0.9)),
        lambda i: best_answer(replace(i, offloaded_bits=[0.6 * user.bits for user in i.users])),
    ],
)
def test_an_unknown_fault_gets_no_guess(solver):
    outcomes = outcomes_of(solver)
    assert score(outcomes).passed < len(outcomes)
    assert diagnose(outcomes, 1e-6) is None


@pytest.mark.parametrize("problem", ["P", "P2"])
@pytest.mark.parametrize(
    ("method", "suite", "power_limits"),
    [
        ("structured", "stress", True),
        ("structured", "stress", False),
        ("structured", "paper", True),
        ("clarabel", "smoke", True),
        ("clarabel", "smoke", False),
        ("ellipsoid", "smoke", True),
    ],
)
def test_correct_solvers_pass(method, suite, power_limits, problem):
    outcomes = outcomes_of(lambda i: solve(i, method), problem, suite, power_limits=power_limits)
    assert [str(outcome.verdict) for outcome in outcomes if not outcome.verdict] == []


def test_one_slow_answer_is_not_blamed_on_units():
    instance = replace(cell(bits=1e3), offloaded_bits=[500] * 4)
    outcome = run_case(runner_of(editing(uplink_time_s=scaled(0.8))), instance, 1e-6)
    assert (outcome.verdict.kind, diagnose([outcome], 1e-6)) == ("suboptimal", None)


def test_a_modest_status_is_truthful_though_the_answer_fails():
    modest = score(outcomes_of(lambda instance: solve(instance, outer="gradient")))
    boastful = score(outcomes_of(MUTANTS["swapped"][1]))
    assert modest.passed < modest.true_claims == modest.cases
    assert boastful.passed == boastful.true_claims < boastful.cases


def test_a_failure_shrinks_to_one_user_and_round_numbers():
    solver = MUTANTS["no mu"][1]
    failures = [outcome for outcome in outcomes_of(solver) if not outcome.verdict]
    small = shrink(runner_of(solver), failures, 1e-6)
    [user] = small.instance.users
    assert not run_case(runner_of(solver), small.instance, 1e-6).verdict
    assert all(value == float(f"{value:.2g}") for value in vars(user).values())
