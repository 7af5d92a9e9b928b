"""Reference solver for energy-optimal computation offloading in a massive-MIMO edge network.

The names in ``__all__`` are the public API. Every submodule is private and may change.
"""

import importlib
from typing import TYPE_CHECKING

__version__ = "1.0.0"

# Names load on first use, because pytest imports this package for its plugin in every run.
_HOMES = {
    "model.errors": ("MecRefError", "InputError", "InputWarning", "ProofError"),
    "model.instance": ("Instance", "Server", "User"),
    "model.allocation": ("Allocation", "Prices"),
    "model.result": ("Result",),
    "model.results": ("Results",),
    "radio.scenario": ("Scenario",),
    "radio.network": ("Network",),
    "radio.cells": ("cell_instances", "draw_instance"),
    "solvers.solve": ("solve", "solve_many"),
    "formats.instances": ("load",),
    "validation.verdict": ("Verdict", "check"),
    "validation.saved": ("verify",),
    "validation.enclosure": ("Enclosure", "prove"),
    "studies.interference_update": ("FixedPoint", "solve_with_interference"),
}
__all__ = [
    "Allocation",
    "Enclosure",
    "FixedPoint",
    "InputError",
    "InputWarning",
    "Instance",
    "MecRefError",
    "Network",
    "Prices",
    "ProofError",
    "Result",
    "Results",
    "Scenario",
    "Server",
    "User",
    "Verdict",
    "cell_instances",
    "check",
    "draw_instance",
    "load",
    "prove",
    "solve",
    "solve_many",
    "solve_with_interference",
    "verify",
]

if TYPE_CHECKING:
    from .formats.instances import load
    from .model.allocation import Allocation, Prices
    from .model.errors import InputError, InputWarning, MecRefError, ProofError
    from .model.instance import Instance, Server, User
    from .model.result import Result
    from .model.results import Results
    from .radio.cells import cell_instances, draw_instance
    from .radio.network import Network
    from .radio.scenario import Scenario
    from .solvers.solve import solve, solve_many
    from .studies.interference_update import FixedPoint, solve_with_interference
    from .validation.enclosure import Enclosure, prove
    from .validation.saved import verify
    from .validation.verdict import Verdict, check
else:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f".{home}", __name__), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
