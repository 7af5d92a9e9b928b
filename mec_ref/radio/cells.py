"""A network's cells as instances."""

import numpy as np

from ..model.errors import InputError
from ..model.instance import Instance, Server, User
from .interference import PerUser, effective_noise, full_powers, pilot_length
from .network import Network
from .scenario import Scenario


def cell_instance(network: Network, scenario: Scenario, cell: int, noise: PerUser) -> Instance:
    pilots = pilot_length(network, scenario)
    samples = scenario.bandwidth_hz * scenario.deadline_s
    if pilots >= samples:
        raise InputError(
            f"deadline_s × bandwidth_hz: {samples:g} samples leave no room for data after "
            f"{pilots} pilots"
        )
    members = np.flatnonzero(network.cell_of_user == cell)
    if not len(members):
        raise InputError(f"cell: site {cell} serves no user")
    return Instance(
        name=f"cell-{cell}",
        deadline_s=scenario.deadline_s,
        server_weight=scenario.server_weight,
        bandwidth_hz=scenario.bandwidth_hz,
        uplink_efficiency=1 - pilots / samples,
        result_ratio=scenario.result_ratio,
        server=Server(
            kappa=scenario.server_kappa,
            cycles_per_bit=scenario.server_cycles_per_bit,
            f_min_hz=scenario.server_f_min_hz,
            f_max_hz=scenario.server_f_max_hz,
            max_power_w=scenario.server_max_power_w if scenario.power_limits else None,
        ),
        users=[
            User(
                bits=scenario.bits,
                cycles_per_bit=scenario.user_cycles_per_bit,
                kappa=scenario.user_kappa,
                f_min_hz=scenario.user_f_min_hz,
                f_max_hz=scenario.user_f_max_hz,
                max_power_w=scenario.user_max_power_w if scenario.power_limits else None,
                uplink_noise_w=noise.uplink[user],
                downlink_noise_w=noise.downlink[user],
            )
            for user in members
        ],
    )


def cell_instances(network: Network, scenario: Scenario) -> list[Instance]:
    """One instance for each cell with users, in the order of the sites, at full interference."""
    noise = effective_noise(network, scenario, full_powers(network, scenario))
    cells = np.unique(network.cell_of_user).tolist()
    return [cell_instance(network, scenario, cell, noise) for cell in cells]


def draw_instance(scenario: Scenario | None = None, *, seed: int = 0, draw: int = 0) -> Instance:
    """The first cell of a random network; the paper's network by default."""
    scenario = scenario or Scenario()
    network = Network.random(scenario, seed=seed, draw=draw)
    noise = effective_noise(network, scenario, full_powers(network, scenario))
    return cell_instance(network, scenario, 0, noise)
