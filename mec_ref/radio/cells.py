"""A network's cells as instances."""

import functools
import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, InputWarning, brief
from ..inputs import values
from ..instances.batch import Instances, batch_of
from ..instances.fields import SERVER_KEYS
from ..instances.single import Instance, Server, User, as_problem, filled
from ..model.records import Integers, Problem, Problems, derive, offsets_of
from .interference import PerUser, cell_sizes, effective_noise, full_powers, pilot_length
from .network import Network, checked_network, gain_array, random_grid
from .scenario import Scenario

MAX_DRAWN_USERS = 40_000_000
# Networks are worked on in blocks of about this many links, which stay in the processor's cache.
# Each block of random draws has its own stream, so a change here would change the draws.
_LINKS_PER_BLOCK = 2**14


@functools.lru_cache(maxsize=64)
def _template(scenario: Scenario) -> Problem:
    """A cell of one user, with all that does not depend on the radio."""

    def device(owner: str) -> dict[str, Any]:
        fields = {key: getattr(scenario, f"{owner}_{key}") for key in SERVER_KEYS}
        return fields if scenario.power_limits else fields | {"max_power_w": None}

    instance = Instance(
        deadline_s=scenario.deadline_s,
        server_weight=scenario.server_weight,
        bandwidth_hz=scenario.bandwidth_hz,
        uplink_efficiency=1,
        result_ratio=scenario.result_ratio,
        server=Server(**device("server")),
        users=[User(bits=scenario.bits, uplink_noise_w=1, downlink_noise_w=1, **device("user"))],
    )
    return as_problem(instance)


def _problems(scenario: Scenario, pilots: Any, counts: Integers, noise: PerUser) -> Problems:
    """``noise`` lists the users cell by cell; ``pilots`` is τ, for each cell or for all."""
    samples = scenario.bandwidth_hz * scenario.deadline_s
    if (longest := np.max(pilots, initial=0)) >= samples:
        raise InputError(
            f"deadline_s × bandwidth_hz: {samples:g} samples leave no room for data after "
            f"{longest} pilots"
        )
    cell, user = _template(scenario)
    cells, users = cell[None].repeat(len(counts)), user.repeat(noise.uplink.size)
    cells["uplink_efficiency"] = 1 - pilots / samples
    for name, watts in zip(("uplink_noise_w", "downlink_noise_w"), noise, strict=True):
        for extreme in (watts.min(initial=1), watts.max(initial=1)):
            values.positive(name, float(extreme))
        users[name] = watts.ravel()
    derive(cells, users, counts)
    return Problems(cells, offsets_of(counts), users)


def cell_instance(network: Network, scenario: Scenario, cell: int, noise: PerUser) -> Instance:
    members = np.flatnonzero(network.cell_of_user == cell)
    if not len(members):
        raise InputError(f"cell: site {cell} serves no user")
    own = PerUser(noise.uplink[members], noise.downlink[members])
    problems = _problems(scenario, pilot_length(network, scenario), np.array([len(members)]), own)
    return filled(batch_of(problems, [f"cell-{cell}"])[0])


def _full_noise(network: Network, scenario: Scenario) -> PerUser:
    return effective_noise(network, scenario, full_powers(network, scenario))


def _or_default(scenario: Scenario | None) -> Scenario:
    if not isinstance(scenario, Scenario | None):
        raise InputError(f"scenario: must be a Scenario, not {brief(scenario)}")
    return scenario or Scenario()


def cell_instances(network: Network, scenario: Scenario) -> list[Instance]:
    """One instance for each cell with users, in the order of the sites, at full interference."""
    noise, cells = _full_noise(network, scenario), np.unique(network.cell_of_user).tolist()
    return [cell_instance(network, scenario, cell, noise) for cell in cells]


def draw_instance(scenario: Scenario | None = None, *, seed: int = 0, draw: int = 0) -> Instance:
    """The first cell of a random network; the paper's network by default."""
    scenario = _or_default(scenario)
    network = Network.random(scenario, seed=seed, draw=draw)
    return cell_instance(network, scenario, 0, _full_noise(network, scenario))


def draw_instances(scenario: Scenario | None, count: int, seed: int = 0) -> Instances:
    """The first cells of ``count`` random networks. Draw n does not depend on ``count``.

    They are distributed as those of `draw_instance`, but come from another random stream.
    """
    scenario, seed = _or_default(scenario), values.whole("seed", seed, 0)
    size = scenario.users_per_cell
    count = values.whole("count", count, 0, MAX_DRAWN_USERS // size)
    block = max(_LINKS_PER_BLOCK // (scenario.cells_per_side**4 * size), 1)
    noise, pilots = np.empty((2, math.ceil(count / block), block, size)), 0
    for n in range(noise.shape[1]):
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(n,)))
        networks = random_grid(scenario, rng, (block,))
        noise[:, n] = [watts[:, :size] for watts in _full_noise(networks, scenario)]
        pilots = pilots or pilot_length(networks, scenario)
    own = PerUser(*noise.reshape(2, -1)[:, : count * size])
    return batch_of(_problems(scenario, pilots, np.full(count, size), own))


def instances_from_gains(
    gain: ArrayLike,
    scenario: Scenario | None = None,
    *,
    cell: int | None = None,
    cell_of_user: ArrayLike | None = None,
    pilot_group_of_cell: ArrayLike | None = None,
) -> Instances:
    """A batch from power ratios of the shape (N, sites, users), at full interference.

    Draw by draw it has every cell with users, as `cell_instances` gives them, or only ``cell``.
    In each draw a user joins its strongest site, unless ``cell_of_user`` fixes that for all.
    """
    scenario = _or_default(scenario)
    whole = checked_network(gain_array(gain, 3), cell_of_user, pilot_group_of_cell)
    if whole.gain.size and whole.gain.min() > 1:
        doubt = "gain: all are above 1, and are taken as power ratios; are they in dB?"
        warnings.warn(doubt, InputWarning, stacklevel=2)
    draws, sites, users = whole.gain.shape
    homes = np.broadcast_to(whole.cell_of_user, (draws, users))
    noise, block = np.empty((2, draws, users)), max(_LINKS_PER_BLOCK // (sites * users), 1)
    for first in range(0, draws, block):
        rows = slice(first, first + block)
        some = Network(whole.gain[rows], homes[rows], whole.pilot_group_of_cell)
        noise[:, rows] = _full_noise(some, scenario)
    sizes = np.broadcast_to(cell_sizes(whole), (draws, sites))
    wanted = sizes > 0
    if cell is not None:
        wanted &= np.arange(sites) == values.whole("cell", cell, 0, sites - 1)
        for n in np.flatnonzero(~wanted.any(axis=1))[:1]:
            raise InputError(f"cell: in draw {n}, site {cell} serves no user; give cell_of_user")
    order = np.argsort(homes, axis=1, kind="stable")
    kept = np.take_along_axis(wanted, np.take_along_axis(homes, order, 1), 1)
    own = PerUser(*(np.take_along_axis(watts, order, 1)[kept] for watts in noise))
    draw_of, site_of = np.nonzero(wanted)
    pilots = np.broadcast_to(pilot_length(whole, scenario), draws)[draw_of]
    names = [f"draw-{n}-cell-{j}" for n, j in zip(draw_of.tolist(), site_of.tolist(), strict=True)]
    return batch_of(_problems(scenario, pilots, sizes[wanted], own), names)
