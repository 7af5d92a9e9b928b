"""The radio constants a and b under maximum-ratio processing: the paper's (1), (2), (7), (8)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.records import Floats
from .network import Network
from .scenario import Scenario


class PerUser(NamedTuple):
    """A figure in watts for each user of a network, in each direction."""

    uplink: Floats
    downlink: Floats


def _groups(network: Network, scenario: Scenario) -> NDArray[np.intp]:
    """Each cell's pilot group, numbered from 0 without gaps."""
    groups = network.pilot_group_of_cell
    if groups is None:
        return np.arange(len(network.gain)) % scenario.pilot_groups
    return np.unique(groups, return_inverse=True)[1]


def pilot_length(network: Network, scenario: Scenario) -> int:
    """τ: the largest cell's size times the number of groups."""
    return int(np.bincount(network.cell_of_user).max() * (_groups(network, scenario).max() + 1))


def _pilots(network: Network, scenario: Scenario) -> NDArray[np.intp]:
    """Each user's pilot, numbered without gaps. The k-th users of a group's cells share one."""
    home = network.cell_of_user
    sizes = np.bincount(home)
    rank = np.empty_like(home)
    rank[np.argsort(home, kind="stable")] = np.concatenate([np.arange(size) for size in sizes])
    return np.unique(_groups(network, scenario)[home] * sizes.max() + rank, return_inverse=True)[1]


def full_powers(network: Network, scenario: Scenario) -> PerUser:
    """Users send at their limit, and each site shares its own equally."""
    home = network.cell_of_user
    return PerUser(
        np.full(len(home), scenario.user_max_power_w),
        scenario.server_max_power_w / np.bincount(home)[home],
    )


def effective_noise(network: Network, scenario: Scenario, powers: PerUser) -> PerUser:
    """a = Γ₁σ₁²/(Nγ) and b = Γ₂σ₂²/(Nγ). Pilots are always sent at full power."""
    gain, home = network.gain, network.cell_of_user
    own = home, np.arange(len(home))
    site_power = np.bincount(home, powers.downlink, minlength=len(gain))
    uplink = scenario.site_noise_w + (gain * powers.uplink).sum(axis=1)[home]
    downlink = scenario.user_noise_w + (gain * site_power[:, None]).sum(axis=0)
    estimate = gain[own]
    if scenario.csi == "contaminated":
        pilot = _pilots(network, scenario)

        def by_pilot(matrix: Floats) -> Floats:
            return np.array([np.bincount(pilot, row) for row in matrix])

        pilot_energy = pilot_length(network, scenario) * scenario.user_max_power_w
        received = scenario.site_noise_w + pilot_energy * by_pilot(gain)[:, pilot]
        gamma = pilot_energy * gain**2 / received
        estimate = gamma[own]
        gamma[own] = 0  # what is left leaks coherently into other cells
        beam_power = np.zeros((len(gain), pilot.max() + 1))
        beam_power[home, pilot] = powers.downlink
        uplink += scenario.antennas * by_pilot(gamma * powers.uplink)[home, pilot]
        downlink += scenario.antennas * (gamma * beam_power[:, pilot]).sum(axis=0)
    array_gain = scenario.antennas * estimate
    return PerUser(
        scenario.uplink_capacity_gap * uplink / array_gain,
        scenario.downlink_capacity_gap * downlink / array_gain,
    )
