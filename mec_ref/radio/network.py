"""Large-scale gains between sites and users: drawn, from positions, or given."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..model import values
from ..model.errors import InputError
from ..model.records import Floats
from .scenario import Scenario

MAX_LINKS = 20_000_000
_EARTH_RADIUS_M = 6_371_000.0


def require_small_network(sites: int, users: int) -> None:
    if sites * users > MAX_LINKS:
        raise InputError(
            f"{sites:,} sites and {users:,} users are past the limit of {MAX_LINKS:,} links; "
            "split the area"
        )


def gain_matrix(given: ArrayLike) -> Floats:
    try:
        matrix = np.atleast_2d(np.asarray(given))
    except ValueError:
        raise InputError("gain: rows must all have the same length") from None
    if matrix.ndim != 2 or not matrix.size or matrix.dtype.kind not in "iuf":
        raise InputError("gain: must be a matrix of numbers, a row a site and a column a user")
    require_small_network(*matrix.shape)
    return matrix.astype(float)


def _labels(name: str, given: ArrayLike, count: int, sites: int) -> NDArray[np.intp]:
    entries = values.as_list(name, given)
    if len(entries) != count:
        raise InputError(f"{name}: has {len(entries)} entries, but the gains need {count}")
    name = f"{name}, counted from 0, entry "
    return np.array([values.whole(f"{name}{i}", x, 0, sites - 1) for i, x in enumerate(entries)])


@dataclass(frozen=True, eq=False)
class Network:
    """``gain[site, user]`` as a power ratio, and who is served by whom. Use the constructors."""

    gain: Floats
    cell_of_user: NDArray[np.intp]
    pilot_group_of_cell: NDArray[np.intp] | None = None

    @classmethod
    def from_gains(
        cls,
        gain: ArrayLike,
        cell_of_user: ArrayLike | None = None,
        pilot_group_of_cell: ArrayLike | None = None,
    ) -> Self:
        """By default a user joins its strongest site. Sites and groups count from 0."""
        matrix = gain_matrix(gain)
        sites, users = matrix.shape
        for site, user in np.argwhere(~(np.isfinite(matrix) & (matrix >= 0)))[:1]:
            values.non_negative(f"gain[{site}][{user}]", matrix[site, user])
        if cell_of_user is None:
            home = matrix.argmax(axis=0)
        else:
            home = _labels("cell_of_user", cell_of_user, users, sites)
        for user in np.flatnonzero(matrix[home, np.arange(users)] == 0)[:1]:
            raise InputError(f"gain: user {user} has a gain of 0 to its own site")
        groups = None
        if pilot_group_of_cell is not None:
            groups = _labels("pilot_group_of_cell", pilot_group_of_cell, sites, 2**31)
        return cls(matrix, home, groups)

    @classmethod
    def from_positions(
        cls,
        sites: ArrayLike,
        users: ArrayLike,
        scenario: Scenario,
        *,
        geographic: bool = False,
        seed: int = 0,
        draw: int = 0,
    ) -> Self:
        """Rows of (x, y) in metres, or of (latitude, longitude). Users join the nearest site."""
        site_rows, user_rows = _points("sites", sites), _points("users", users)
        require_small_network(len(site_rows), len(user_rows))
        distance = (_great_circle if geographic else _straight)(site_rows, user_rows)
        gain = _gains(distance, scenario, _generator(seed, draw))
        return cls.from_gains(gain, distance.argmin(axis=0))

    @classmethod
    def random(cls, scenario: Scenario, *, seed: int = 0, draw: int = 0) -> Self:
        """The paper's grid of square cells, with users uniform in each. Draws are independent."""
        side, size, count = scenario.cells_per_side, scenario.cell_size_m, scenario.users_per_cell
        require_small_network(side**2, side**2 * count)
        if scenario.min_distance_m > 0.65 * size:
            raise InputError(f"min_distance_m: leaves no room for users in a cell of {size:g} m")
        rng = _generator(seed, draw)
        sites = size * (0.5 + np.indices((side, side)).reshape(2, -1).T)
        home = np.repeat(np.arange(side**2), count)
        offsets = np.zeros((len(home), 2))
        while (too_close := np.hypot(*offsets.T) < scenario.min_distance_m).any():
            offsets[too_close] = rng.uniform(-size / 2, size / 2, (too_close.sum(), 2))
        return cls(_gains(_straight(sites, sites[home] + offsets), scenario, rng), home)


def _generator(seed: int, draw: int) -> np.random.Generator:
    return np.random.default_rng([values.whole("seed", seed, 0), values.whole("draw", draw, 0)])


def _points(name: str, given: ArrayLike) -> Floats:
    try:
        points = np.atleast_2d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (2,) or not points.size or not np.isfinite(points).all():
        raise InputError(f"{name}: must be rows of two finite coordinates")
    return points


def _straight(sites: Floats, users: Floats) -> Floats:
    return np.asarray(np.hypot(sites[:, :1] - users[:, 0], sites[:, 1:] - users[:, 1]))


def _great_circle(sites: Floats, users: Floats) -> Floats:
    """The haversine formula."""
    (lat, lon), (user_lat, user_lon) = np.radians(sites).T[:, :, None], np.radians(users).T
    across = np.cos(lat) * np.cos(user_lat) * np.sin((lon - user_lon) / 2) ** 2
    haversine = np.minimum(np.sin((lat - user_lat) / 2) ** 2 + across, 1)
    return np.asarray(2 * _EARTH_RADIUS_M * np.arcsin(np.sqrt(haversine)))


def _gains(distance: Floats, scenario: Scenario, rng: np.random.Generator) -> Floats:
    shadowing = 10 ** (rng.normal(0, scenario.shadowing_db, distance.shape) / 10)
    path_gain = np.maximum(distance, scenario.min_distance_m) ** -scenario.path_loss_exponent
    return np.asarray(shadowing * path_gain)
