"""What the paper's text says of its results, and a test of each statement on our data.

A test gives one figure for each point of a sweep that the statement covers, and a range that the
figure must lie in. Where the paper's words are loose, the range is our reading of them.
"""

# ruff: noqa: E501  (the claims read best as a table)

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..model.records import Floats
from .experiments import BINARY, FIXED, GRADIENT, NEWTON, OPTIMUM
from .observations import Observations, Study, band, on_same_draws

Measure = Callable[[Study], Floats]
INF = math.inf


class Claim(NamedTuple):
    says: str
    figure: str
    measure: Measure
    least: float
    most: float


class Finding(NamedTuple):
    claim: Claim
    figures: Floats

    @property
    def verdict(self) -> str:
        within = (self.figures >= self.claim.least) & (self.figures <= self.claim.most)
        if not len(within):
            return "no feasible draw"
        return "holds" if within.all() else "partly" if within.any() else "does not hold"


class _Part(NamedTuple):
    """The points of a sweep from ``low`` to ``high``."""

    sweep: str
    low: float = 0
    high: float = INF

    def of(self, figure: Callable[[Observations], Floats]) -> Measure:
        def measure(study: Study) -> Floats:
            data = study[self.sweep]
            return np.asarray(figure(data)[(data.values >= self.low) & (data.values <= self.high)])

        return measure

    def mean(self, figure: str, series: str = OPTIMUM) -> Measure:
        return self.of(lambda data: data.mean(figure, series))

    def ratio(self, upper: str, lower: str, series: str = OPTIMUM) -> Measure:
        """Of the means of two sums of figures."""
        return self.of(lambda data: _sum(data, upper, series) / _sum(data, lower, series))

    def versus(self, figure: str, series: str, other: str = OPTIMUM) -> Measure:
        return self.of(lambda data: _paired_ratio(data(figure, series), data(figure, other)))

    def trend(self, upper: str, lower: str | None = None) -> Measure:
        """Each point's figure over that of the point before."""
        level = self.ratio(upper, lower) if lower else self.of(lambda d: _sum(d, upper, OPTIMUM))
        return lambda study: level(study)[1:] / level(study)[:-1]


def _sum(data: Observations, figures: str, series: str) -> Floats:
    return np.asarray(sum(data.mean(figure, series) for figure in figures.split("+")))


def _paired_ratio(upper: Floats, lower: Floats) -> Floats:
    first, second = on_same_draws(upper, lower)
    return band(first).mean / band(second).mean


def _contaminated_over_perfect(figure: str) -> Measure:
    def measure(study: Study) -> Floats:
        perfect, contaminated = study["size"], study["contaminated"]
        return np.asarray(
            _paired_ratio(contaminated(figure), perfect(figure))[perfect.values >= 30e3]
        )

    return measure


def _deadline_used(data: Observations) -> Floats:
    return data.mean("total_time_s") / data.sweep.scenario.deadline_s


def _growth(figure: str, series: str) -> Measure:
    def measure(study: Study) -> Floats:
        times = study["timing"].mean(figure, series)
        if (known := np.isfinite(times)).sum() < 2:
            return np.array([])
        return np.polyfit(np.log(study["timing"].values[known]), np.log(times[known]), 1)[:1]

    return measure


def _final_error(data: Observations) -> Floats:
    newton, gradient, best = on_same_draws(
        *(data("energy_j", s) for s in (NEWTON, GRADIENT, OPTIMUM))
    )
    return band((gradient - newton) / best).mean


def _server_share(data: Observations) -> Floats:
    weighted = data.sweep.scenario.server_weight * _sum(data, _SERVER, OPTIMUM)
    return np.asarray(weighted / data.mean("energy_j"))


def _error_ratio(data: Observations, series: str, step: int) -> Floats:
    """The median factor by which one step shrinks the distance to the optimum."""
    ratios: dict[float, list[float]] = {value: [] for value in data.sweep.values}
    optima = dict(zip(data.sweep.values, data("energy_j"), strict=True))
    for row in data.rows:
        if row["series"] == series and len(row.get("energies_j", ())) > 1:
            errors = np.abs(np.array(row["energies_j"]) - optima[row["value"]][row["draw"]])
            ratios[row["value"]].append((errors[1:] / errors[:-1])[step])
    return np.array([np.median(found) if found else np.nan for found in ratios.values()])


def _shortest_phase(data: Observations) -> Floats:
    return np.asarray(data.mean("t2_s") / np.minimum(data.mean("t1_s"), data.mean("t3_s")))


_USERS, _SERVER, _PHASES = "uplink_j+local_j", "server_j+downlink_j", "t1_s+t2_s+t3_s"
_ALL, _LOADED, _LARGE = _Part("size"), _Part("size", 30e3), _Part("size", 45e3)
_AT_20_KBIT = _Part("convergence", 20e3, 20e3)

# fmt: off
CLAIMS = [
    Claim("Algorithm 1 finds the optimum.",
          "its energy ÷ the optimum, 10-70 kbit", _ALL.versus("energy_j", NEWTON), 0, 1.001),
    Claim("Below 40 kbit the total time is always under the deadline.",
          "total time ÷ T_d, 10-35 kbit", _Part("size", 0, 35e3).of(_deadline_used), 0, 0.99),
    Claim("Above 40 kbit the deadline is met with equality.",
          "total time ÷ T_d, 45-70 kbit", _LARGE.of(_deadline_used), 0.999, 1.001),
    Claim("Phase II is the shortest.",
          "T2 ÷ min(T1, T3), 30-70 kbit", _LOADED.of(_shortest_phase), 0, 1),
    Claim("Offloading takes longer than downloading.",
          "T1 ÷ T3, 30-70 kbit", _LOADED.ratio("t1_s", "t3_s"), 1, INF),
    Claim("Local computing takes much longer than Phase II.",
          "local time ÷ T2, 30-70 kbit", _LOADED.ratio("local_time_s", "t2_s"), 2, INF),
    Claim("Below 30 kbit nothing is offloaded.",
          "offloaded share, 10-25 kbit", _Part("size", 0, 25e3).mean("offloaded_share"), 0, 0.005),
    Claim("About 60% is offloaded at 70 kbit.",
          "offloaded share, 70 kbit", _Part("size", 70e3).mean("offloaded_share"), 0.5, 0.7),
    Claim("Above 40 kbit more than half is offloaded.",
          "offloaded share, 45-70 kbit", _LARGE.mean("offloaded_share"), 0.5, 1),
    Claim("Above 40 kbit the server's energy dominates.",
          "server ÷ users, unweighted, 45-70 kbit", _LARGE.ratio(_SERVER, _USERS), 1, INF),
    Claim("The users' energy rises with the request.",
          "energy ÷ that at 5 kbit less", _ALL.trend(_USERS), 1, INF),
    Claim("The server's energy rises with the request.",
          "energy ÷ that at 5 kbit less, from 30 kbit", _LOADED.trend(_SERVER), 1, INF),
    Claim("Computing's share of the users' energy falls as more is offloaded.",
          "share ÷ that at 5 kbit less, from 30 kbit", _LOADED.trend("local_j", _USERS), 0, 1),
    Claim("The server's energy keeps the same proportions.",
          "downlink share ÷ that at 5 kbit less, from 30 kbit", _LOADED.trend("downlink_j", _SERVER), 0.95, 1.05),
    Claim("Transmission takes a significant part of the users' energy.",
          "uplink share, 45-70 kbit", _LARGE.ratio("uplink_j", _USERS), 0.2, 1),
    Claim("The server spends far more on the downlink than on computing.",
          "downlink ÷ computing, 30-70 kbit", _LOADED.ratio("downlink_j", "server_j"), 3, INF),
    Claim("Under a strict deadline less than half of 20 kbit is computed locally.",
          "offloaded share, 4-6 ms", _Part("deadline", 0, 0.006).mean("offloaded_share"), 0.5, 1),
    Claim("Beyond 12 ms all of 20 kbit is computed locally.",
          "offloaded share, 14-20 ms", _Part("deadline", 0.014).mean("offloaded_share"), 0, 0.005),
    Claim("Beyond 12 ms the server's energy is negligible.",
          "its share of the weighted energy, 14-20 ms", _Part("deadline", 0.014).of(_server_share), 0, 0.02),
    Claim("Beyond 12 ms the energy settles to a constant.",
          "energy ÷ that at 2 ms less, from 14 ms", _Part("deadline", 0.014).trend("energy_j"), 0.95, 1.05),
    Claim("For small requests binary offloading costs the same as partial.",
          "binary ÷ partial energy, 10-25 kbit", _Part("size", 0, 25e3).versus("energy_j", BINARY), 0, 1.01),
    Claim("For small requests binary offloading takes the same time as partial.",
          "binary ÷ partial time, 10-25 kbit", _Part("size", 0, 25e3).versus("total_time_s", BINARY), 0.99, 1.01),
    Claim("For large requests binary offloading sends everything.",
          "its offloaded share, 45-70 kbit", _LARGE.mean("offloaded_share", BINARY), 0.999, 1),
    Claim("For large requests binary offloading costs several times as much.",
          "binary ÷ partial energy, 45-70 kbit", _LARGE.versus("energy_j", BINARY), 2, INF),
    Claim("For large requests binary offloading finishes sooner.",
          "binary ÷ partial time, 45-70 kbit", _LARGE.versus("total_time_s", BINARY), 0, 0.99),
    Claim("At 40 kbit and tight deadlines binary offloading costs much more.",
          "binary ÷ partial energy, 12-20 ms", _Part("schemes-deadline", 0, 0.02).versus("energy_j", BINARY), 1.5, INF),
    Claim("At 40 kbit binary and partial offloading cost the same from 22 ms.",
          "binary ÷ partial energy, 22-30 ms", _Part("schemes-deadline", 0.022).versus("energy_j", BINARY), 0, 1.05),
    Claim("At 40 kbit they take the same time from 22 ms.",
          "binary ÷ partial time, 22-30 ms", _Part("schemes-deadline", 0.022).versus("total_time_s", BINARY), 0.99, 1.01),
    Claim("Frequency scaling has a negligible effect on energy.",
          "fixed ÷ scaled energy, 10-70 kbit", _ALL.versus("energy_j", FIXED), 0, 1.1),
    Claim("Frequency scaling has a negligible effect on time.",
          "fixed ÷ scaled time, 10-70 kbit", _ALL.versus("total_time_s", FIXED), 0.9, 1.1),
    Claim("Fixed frequencies do comparably at every deadline.",
          "fixed ÷ scaled energy, 12-30 ms", _Part("schemes-deadline").versus("energy_j", FIXED), 0, 1.25),
    Claim("With pilot contamination more is offloaded.",
          "share ÷ that with perfect CSI, 30-70 kbit", _contaminated_over_perfect("offloaded_share"), 1, INF),
    Claim("With contamination Phase I takes almost half the time from 30 kbit.",
          "T1 ÷ round trip, 30-70 kbit", _Part("contaminated", 30e3).ratio("t1_s", _PHASES), 0.4, 0.55),
    Claim("With contamination Phase III takes about twice as long.",
          "T3 ÷ that with perfect CSI, 30-70 kbit", _contaminated_over_perfect("t3_s"), 1.5, 2.5),
    Claim("With contamination Phase II is about as long.",
          "T2 ÷ that with perfect CSI, 30-70 kbit", _contaminated_over_perfect("t2_s"), 0.75, 1.33),
    Claim("With contamination the deadline is missed above 40 kbit.",
          "infeasible share of draws, 45-70 kbit", _Part("contaminated", 45e3).mean("infeasible"), 0.5, 1),
    Claim("Newton needs considerably fewer iterations than gradient descent.",
          "gradient ÷ Newton iterations, 20 kbit", _AT_20_KBIT.versus("outer_iterations", GRADIENT, NEWTON), 1.5, INF),
    Claim("Newton converges superlinearly.",
          "last step's error ÷ the one before, 20 kbit", _AT_20_KBIT.of(lambda data: _error_ratio(data, NEWTON, -1)), 0, 0.01),
    Claim("Gradient descent converges linearly.",
          "first step's error ÷ the one before, 20 kbit", _AT_20_KBIT.of(lambda data: _error_ratio(data, GRADIENT, 0)), 0.05, 0.95),
    Claim("Newton ends closer to the optimum than gradient descent.",
          "(gradient − Newton) ÷ optimum, 20 kbit", _AT_20_KBIT.of(_final_error), 1e-5, INF),
    Claim("Gradient descent stops because it reaches s = 0.",
          "its offloaded share, 20 kbit", _AT_20_KBIT.mean("offloaded_share", GRADIENT), 0, 0.005),
    Claim("The solve time grows almost linearly with K.",
          "exponent of K, gradient (timed)", _growth("solve_time_s", GRADIENT), 0.5, 1.3),
    Claim("The inner solver takes almost all the time.",
          "its share, gradient, K = 2-10 (timed)", _Part("timing").ratio("inner_time_s", "inner_time_s+outer_time_s", GRADIENT), 0.8, 1),
    Claim("In the outer algorithm Newton is over ten times faster than gradient descent.",
          "gradient ÷ Newton outer time, K = 2-10 (timed)", _Part("timing").versus("outer_time_s", GRADIENT, NEWTON), 10, INF),
    Claim("Newton's outer time is almost constant in K.",
          "exponent of K (timed)", _growth("outer_time_s", NEWTON), -0.3, 0.3),
    Claim("Gradient descent's outer time grows with K.",
          "exponent of K (timed)", _growth("outer_time_s", GRADIENT), 0.3, INF),
]
# fmt: on


class _NotRun(Exception):
    pass


class _Available(Study):
    def __missing__(self, name: str) -> Observations:
        raise _NotRun


def findings(study: Study) -> Iterator[Finding]:
    """For the claims whose sweeps were run."""
    for claim in CLAIMS:
        try:
            with np.errstate(divide="ignore", invalid="ignore"):
                figures = claim.measure(_Available(study))
        except _NotRun:
            continue
        yield Finding(claim, figures[~np.isnan(figures)])
