"""The answers are right once a returned field is rescaled, swapped, complemented or rounded."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from ...instances.single import as_problem
from ...model.ledger import energy_table, energy_weights
from ...model.records import Floats
from ..outcomes import Outcome
from .cases import ANSWER_KEYS, Cases
from .evidence import SHARE, Evidence
from .finding import Explanation, Finding
from .fitting import fit_each, fit_one, meaning, round_numbers, times
from .inputs import SYMBOLS

_TIMES, _FREQUENCIES = ANSWER_KEYS[1:3], ANSWER_KEYS[3:]
_GROUPS = (*((key,) for key in ANSWER_KEYS), _TIMES, _FREQUENCIES)
_WHOLES = {
    "offloaded_bits": "users.bits",
    **dict.fromkeys(_TIMES, "deadline_s"),
    "local_freq_hz": "users.f_max_hz",
    "server_freq_hz": "server.f_max_hz",
}
_QUANTITIES = [key for key in SYMBOLS if "kappa" not in key and not key.endswith("_w")]
_PARTS = ("uplink", "local", "server", "downlink")


def _rescale(units: dict[str, tuple[float, str | None, int]], cases: Cases) -> None:
    for key, (factor, quantity, power) in units.items():
        cases[key] = cases[key] * factor * (cases[quantity] ** power if quantity else 1)


def _rescaled(units: dict[str, tuple[float, str | None, int]], cost: float) -> Explanation:
    clauses: dict[str, list[str]] = {}
    for key, (factor, quantity, power) in units.items():
        by = (
            f"{'multiplied' if power > 0 else 'divided'} by {quantity} ({SYMBOLS[quantity]})"
            if quantity
            else ""
        )
        words = " and ".join(filter(None, (by, times(factor) if factor != 1 else "")))
        clauses.setdefault(words, []).append(key)
    condition = ", and ".join(
        f"the returned {' and '.join(keys)} {'are' if keys[1:] else 'is'} {words}"
        for words, keys in clauses.items()
    )
    hint = next(filter(None, (meaning(factor) for factor, _, _ in units.values())), "")
    change = functools.partial(_rescale, units)
    return Explanation("output", tuple(units), condition, change, cost, hint[:1].upper() + hint[1:])


def _replace(formulas: dict[str, Callable[[Cases], Any]], cases: Cases) -> None:
    for key, column in [(key, formula(cases)) for key, formula in formulas.items()]:
        cases[key] = column


def _replaced(words: str, formulas: dict[str, Callable[[Cases], Any]]) -> Explanation:
    return Explanation("output", tuple(formulas), words, functools.partial(_replace, formulas), 1.0)


def _column(key: str) -> Callable[[Cases], Floats]:
    return lambda cases: cases[key]


def _rest(key: str) -> Callable[[Cases], Floats]:
    return lambda cases: cases[_WHOLES[key]] - cases[key]


def _cycles_over(key: str, cases: Cases) -> Floats:
    """The frequency, if the CPU's running time was returned in its place."""
    sent, owner = cases["offloaded_bits"], "users" if key == "local_freq_hz" else "server"
    cycles = cases[f"{owner}.cycles_per_bit"] * (
        cases["users.bits"] - sent if owner == "users" else sent
    )
    return np.fmax(np.where(cycles > 0, cycles / cases[key], 0), cases[f"{owner}.f_min_hz"])


def plain_outputs() -> Iterator[Explanation]:
    """Those with no number to fit."""
    for one, other in itertools.combinations(ANSWER_KEYS, 2):
        yield _replaced(
            f"the returned {one} and {other} are swapped",
            {one: _column(other), other: _column(one)},
        )
    for key in ANSWER_KEYS:
        yield _replaced(
            f"the returned {key} is taken from {_WHOLES[key]}, as it is the rest", {key: _rest(key)}
        )
        yield _replaced(f"the returned {key} changes its sign", {key: lambda c, key=key: -c[key]})  # type: ignore[misc]
        yield _replaced(f"the returned {key} is inverted", {key: lambda c, key=key: 1 / c[key]})  # type: ignore[misc]
    for key in _FREQUENCIES:
        yield _replaced(
            f"the returned {key} is read as the CPU's running time",
            {key: functools.partial(_cycles_over, key)},
        )
    kept = {"offloaded_bits": lambda cases: (1 - cases["offloaded_bits"]) * cases["users.bits"]}
    yield _replaced("the returned offloaded_bits is read as the share that is kept", kept)
    for keys, quantity, power in itertools.product(_GROUPS, _QUANTITIES, (1, -1)):
        yield _rescaled(
            dict.fromkeys(keys, (1.0, quantity, power)),
            1.0 if quantity == _WHOLES[keys[0]] else 1.2,
        )


def _by_the_optimum(cases: Cases) -> Iterator[Explanation]:
    """Each field's unit, read off its ratio to the optimum's, so that several may be off at once."""
    _, best = cases.optima(cases.rows)
    units = {}
    for key in ANSWER_KEYS:
        known = (best[key] > 0) & (cases[key] > 0)
        options = []
        for quantity in (None, _WHOLES[key]) if known.any() else ():
            logs = np.log(best[key] / cases[key] / (cases[quantity] if quantity else 1))[known]
            centre = float(np.median(logs))
            decade = 10.0 ** round(centre / math.log(10))
            factor = (
                next(
                    (
                        x
                        for x in round_numbers(math.exp(centre))
                        if meaning(x) is not None and x not in (2, 0.5) and abs(math.log(x)) > 1
                    ),
                    decade,
                )
                if abs(centre) < 200
                else 1
            )
            options.append(
                (
                    float(np.median(np.abs(logs - math.log(factor))))
                    + 0.05 * bool(quantity and factor != 1),
                    factor,
                    quantity,
                )
            )
        if options and (unit := min(options, key=lambda option: option[0])[1:]) != (1, None):
            units[key] = (*unit, 1)
    if units:
        yield _rescaled(units, 1.0 + 0.05 * len(units))


def fitted_outputs(cases: Cases) -> Iterator[Explanation]:
    yield from _by_the_optimum(cases)
    for keys in _GROUPS:

        def scale(trials: Cases, factor: Floats, keys: Sequence[str] = keys) -> None:
            for key in keys:
                trials[key] = trials[key] * factor

        if (factor := fit_one(cases, scale, fit_each(cases, scale)[0])) != 1:
            yield _rescaled(dict.fromkeys(keys, (factor, None, 1)), 1.4)


def _rounding_step(numbers: Floats) -> Callable[[Floats], Floats] | None:
    """If computed numbers are all short, the size of a number's last digit."""
    written = [Decimal(f"{x:.14g}").normalize().as_tuple() for x in set(numbers.tolist())]
    digits = max((len(number.digits) for number in written), default=0)
    # A few round numbers, or very round ones, may have been chosen so.
    if len(written) < (3 if digits >= 3 else 6) or digits > 10:
        return None
    last = min(int(number.exponent) for number in written)
    return lambda x: np.maximum(10.0 ** (np.floor(np.log10(np.abs(x))) + 1 - digits), 10.0**last)


def rounding(evidence: Evidence) -> Finding | None:
    """Some fields are short, and the errors are of the size of their last digit."""
    cases, worst = evidence.wrong_allocations(), {}
    given = np.concatenate([[0], *(records.view(float) for records in cases.problems[::2])])
    for key in ANSWER_KEYS:
        is_computed = ~np.isin(column := cases[key], given)  # a copy of a limit may well be round
        if step := _rounding_step(column[is_computed]):
            # What was rounded to 0, or onto a limit, moved by up to a step too.
            size = np.where(column == 0, np.abs(cases.optima(cases.rows)[1][key]), np.abs(column))
            worst[key] = cases.over_users(np.fmax, np.where(size > 0, step(size) / size, 0))
    if not worst:
        return None
    # A power moves several times as much as the time that it is computed from.
    reach = 10 * np.max(list(worst.values()), axis=0)
    count = int(((cases.errors() <= reach) | (reach > 5)).sum())
    if count < SHARE * len(cases):
        return None
    text = f"The returned {' and '.join(worst)} {'are' if len(worst) > 1 else 'is'} rounded. Keep all 17 digits."
    return Finding(
        "output",
        tuple(worst),
        text,
        f"that rounding is large enough for {count} of {len(cases)} errors",
    )


def _reported_forms(outcome: Outcome) -> dict[str, float]:
    assert outcome.answer.choices is not None
    problem = as_problem(outcome.instance)
    parts, weights = (
        energy_table(problem, outcome.answer.choices).sum(axis=0),
        energy_weights(problem),
    )
    energy = float(parts @ weights)
    forms = {"the energy": energy, "the energy for each user": energy / len(problem.users)}
    forms |= {
        "the unweighted sum": parts.sum(),
        "the sum with w and 1 − w swapped": parts @ weights[::-1],
    }
    forms |= {
        "the users' energy alone": parts[:2].sum(),
        "the users' weighted energy alone": parts[:2] @ weights[:2],
    }
    forms["the energy divided by T_d"] = energy / outcome.instance.deadline_s
    return forms | {
        f"the energy without the {name} term": energy - parts[n] * weights[n]
        for n, name in enumerate(_PARTS)
    }


def misreported_energy(outcomes: Sequence[Outcome], tol: float) -> Finding | None:
    """The allocations are right, and only ``energy_j`` is not."""
    wrong = [o for o in outcomes if o.verdict.kind == "wrong-energy" and not o.answer.is_decision]
    if not wrong or len(wrong) < SHARE * sum(not o.verdict for o in outcomes):
        return None
    said = np.array([outcome.answer.energy_j for outcome in wrong], float)
    forms, text = (
        list(map(_reported_forms, wrong)),
        "The returned energy_j is not the energy of your allocation.",
    )
    for words in forms[0]:
        ratios = said / [form[words] for form in forms]
        factor = float(np.median(ratios)) if words == "the energy" else 1.0
        if factor > 0 and (np.abs(ratios / factor - 1) <= tol).mean() >= SHARE:
            text = f"The returned energy_j is {words}{f' {times(factor)}' * (factor != 1)}."
            break
    else:
        step = _rounding_step(said[said != 0])
        if step and (np.abs(said - [form["the energy"] for form in forms]) <= step(said)).all():
            text = "The returned energy_j is rounded. Keep all 17 digits."
        elif any((o.verdict.gap or 0) > tol or o.verdict.violations for o in wrong):
            return None
    return Finding(
        "output",
        ("energy_j",),
        text,
        f"{len(wrong)} answers report another energy than their allocation's",
    )
