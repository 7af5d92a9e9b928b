"""From the shared flags to scenarios, networks and instances."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace

from ..formats.instances import read_instances
from ..formats.networks import read_gains, read_positions
from ..formats.scenarios import read_scenario, setting
from ..model.errors import InputError, brief
from ..model.instance import MAX_USERS, Instance
from ..model.unit_slips import warn_of_unit_slips
from ..radio.cells import cell_instances, draw_instance
from ..radio.network import Network
from ..radio.scenario import Scenario

_SHORTCUTS = {
    "bits": "bits",
    "deadline": "deadline_s",
    "csi": "csi",
    "shadowing_db": "shadowing_db",
}
_NETWORK_FLAGS = (*_SHORTCUTS, "scenario", "set", "seed", "sites", "users", "gains")


def assignment(flag: str, text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{flag}: must be KEY=VALUE, not {brief(text)}")
    return key.strip(), value


def scenario_from(arguments: Namespace) -> Scenario:
    path = arguments.scenario
    if getattr(arguments, "file", None):
        if path:
            raise InputError("--scenario: a scenario file is given already")
        path = arguments.file
    given = [assignment("--set", text) for text in arguments.set or ()]
    given += [
        (key, text)
        for flag, key in _SHORTCUTS.items()
        if (text := getattr(arguments, flag)) is not None
    ]
    changes = {}
    for key, text in given:
        if key in changes:
            raise InputError(f"{key}: is given twice")
        changes[key] = setting(key, text)
    return replace(read_scenario(path) if path else Scenario(), **changes)


def is_random(arguments: Namespace) -> bool:
    return not (arguments.sites or arguments.users or arguments.gains)


def network_drawer(arguments: Namespace, scenario: Scenario) -> Callable[[int], Network]:
    seed = arguments.seed or 0
    if is_random(arguments):
        return lambda draw: Network.random(scenario, seed=seed, draw=draw)
    if arguments.gains and not (arguments.sites or arguments.users):
        network = read_gains(arguments.gains)
        return lambda draw: network
    if arguments.gains or not (arguments.sites and arguments.users):
        raise InputError("give --sites with --users, or --gains alone")
    (sites, geographic), (users, same) = map(read_positions, (arguments.sites, arguments.users))
    if geographic != same:
        raise InputError("--sites and --users: one has latitude and longitude, the other x and y")
    return lambda draw: Network.from_positions(
        sites, users, scenario, geographic=geographic, seed=seed, draw=draw
    )


def drawn_instances(arguments: Namespace, count: int = 1) -> list[Instance]:
    """One cell of each random network, or every cell of a given one."""
    scenario, instances = scenario_from(arguments), []
    network_of = network_drawer(arguments, scenario)
    for draw in range(count):
        if is_random(arguments):
            cells = [draw_instance(scenario, seed=arguments.seed or 0, draw=draw)]
        else:
            cells = cell_instances(network_of(draw), scenario)
        instances += [replace(c, name=f"draw-{draw}-{c.name}") if count > 1 else c for c in cells]
        if count * sum(len(cell.users) for cell in cells) > MAX_USERS:
            raise InputError(f"--count: would make over {MAX_USERS:,} users; use several seeds")
    warn_of_unit_slips(instances[0])
    return instances


def has_instance_file(arguments: Namespace) -> bool:
    return bool(arguments.file) and not arguments.file.lower().endswith(".toml")


def instances_from(arguments: Namespace) -> list[Instance]:
    if not has_instance_file(arguments):
        return drawn_instances(arguments)
    for flag in _NETWORK_FLAGS:
        if getattr(arguments, flag) is not None:
            raise InputError(
                f"--{flag.replace('_', '-')}: describes a network, but the file has instances"
            )
    return read_instances(arguments.file)
