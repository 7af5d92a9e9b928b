"""One cell's offloading problem, in SI units."""

import math
import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from . import values
from .errors import InputError, brief, located
from .records import CELL, USER, Problem
from .unit_slips import crossed_frequencies, warn_of_unit_slips

FORMAT = "mec-ref/instance/1"
MAX_USERS = 1_000_000
# Limits that hold to this relative amount count as met: K·(F/K) may exceed F by rounding.
ROUNDING = 1e-13


def _check(owner: object, **rules: Callable[[str, object], object]) -> None:
    for name, rule in rules.items():
        object.__setattr__(owner, name, rule(name, getattr(owner, name)))


def _check_device(device: "User | Server") -> None:
    _check(
        device,
        kappa=values.non_negative,
        cycles_per_bit=values.positive,
        f_min_hz=values.non_negative,
        f_max_hz=values.positive,
        max_power_w=values.limit,
    )
    if device.f_min_hz > device.f_max_hz:
        raise InputError(crossed_frequencies("", device.f_min_hz, device.f_max_hz))


@dataclass(frozen=True, kw_only=True)
class User:
    """A device and its task. The two noise values are the radio constants a and b."""

    bits: float
    cycles_per_bit: float
    kappa: float
    f_min_hz: float
    f_max_hz: float
    max_power_w: float | None
    uplink_noise_w: float
    downlink_noise_w: float

    def __post_init__(self) -> None:
        _check(
            self,
            bits=values.non_negative,
            uplink_noise_w=values.positive,
            downlink_noise_w=values.positive,
        )
        _check_device(self)


@dataclass(frozen=True, kw_only=True)
class Server:
    """The edge server. ``f_min_hz`` is a floor for each user, ``f_max_hz`` a budget for all."""

    kappa: float
    cycles_per_bit: float
    f_min_hz: float
    f_max_hz: float
    max_power_w: float | None

    def __post_init__(self) -> None:
        _check_device(self)


_USER_KEYS = [item.name for item in fields(User)]
_SERVER_KEYS = [item.name for item in fields(Server)]
_SHARED_KEYS = ["deadline_s", "server_weight", "bandwidth_hz", "uplink_efficiency", "result_ratio"]


@dataclass(frozen=True, kw_only=True)
class Instance:
    """Problem (P), or P2 when ``offloaded_bits`` is given. Vary it with `dataclasses.replace`."""

    deadline_s: float
    server_weight: float
    bandwidth_hz: float
    uplink_efficiency: float
    result_ratio: float
    server: Server
    users: Sequence[User]
    offloaded_bits: Sequence[float] | None = None
    name: str = field(default="", compare=False)
    # Bytes are immutable, and a batch of them joins into one array without a Python loop.
    _cell: bytes = field(init=False, repr=False, compare=False)
    _users: bytes = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        _check(
            self,
            deadline_s=values.positive,
            server_weight=values.fraction,
            bandwidth_hz=values.positive,
            uplink_efficiency=lambda name, value: values.positive(
                name, values.fraction(name, value)
            ),
            result_ratio=values.non_negative,
            users=_checked_users,
            offloaded_bits=self._checked_split,
        )
        if not isinstance(self.name, str):
            raise InputError(f"name: must be text, not {brief(self.name)}")
        if not isinstance(self.server, Server):
            raise InputError(f"server: must be a Server, not {brief(self.server)}")
        self._require_minimiser()
        object.__setattr__(self, "_cell", self._packed_cell())
        object.__setattr__(self, "_users", self._packed_users())

    def _checked_split(self, name: str, split: object) -> tuple[float, ...] | None:
        if values.is_absent(split):
            return None
        entries = values.as_list(name, split)
        if len(entries) != len(self.users):
            raise InputError(f"{name}: has {len(entries)} entries for {len(self.users)} users")
        sizes = tuple(values.non_negative(f"{name}[{i}]", bits) for i, bits in enumerate(entries))
        for i, (bits, user) in enumerate(zip(sizes, self.users, strict=True)):
            if bits > user.bits:
                raise InputError(f"{name}[{i}]: {bits!r} is more than the user's {user.bits!r}")
        return sizes

    def _require_minimiser(self) -> None:
        why = "or transmission is free at any speed and no minimiser need exist"
        if self.server_weight == 0 and self.server.max_power_w is None:
            raise InputError(f"server.max_power_w: server_weight 0 needs this limit, {why}")
        if self.server_weight == 1 and any(user.max_power_w is None for user in self.users):
            raise InputError(f"users.max_power_w: server_weight 1 needs this limit, {why}")

    def _packed_cell(self) -> bytes:
        server = self.server
        spare_hz = server.f_max_hz - len(self.users) * server.f_min_hz
        return struct.pack(
            "10d",
            self.deadline_s,
            self.server_weight,
            math.log(2) / self.uplink_efficiency / self.bandwidth_hz,
            math.log(2) * self.result_ratio / self.bandwidth_hz,
            server.kappa,
            server.cycles_per_bit,
            server.f_min_hz,
            server.f_max_hz,
            server.max_power_w or math.inf,
            0.0 if -ROUNDING * server.f_max_hz <= spare_hz < 0 else spare_hz,
        )

    def _packed_users(self) -> bytes:
        split = self.offloaded_bits
        return b"".join(
            struct.pack(
                "11d",
                user.bits,
                user.cycles_per_bit,
                user.kappa,
                user.f_min_hz,
                user.f_max_hz,
                user.max_power_w or math.inf,
                user.uplink_noise_w,
                user.downlink_noise_w,
                math.log1p((user.max_power_w or math.inf) / user.uplink_noise_w),
                split[i] if split else 0.0,
                split[i] if split else user.bits,
            )
            for i, user in enumerate(self.users)
        )

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Read the JSON form. Raises `InputError`, and warns of likely slips of units."""
        if isinstance(data, Mapping):
            values.require_format(data.get("format", FORMAT), FORMAT)
        given = values.keyed(
            data, [*_SHARED_KEYS, "server", "users"], ["format", "offloaded_bits", "name"]
        )
        given.pop("format", None)
        if values.is_absent(given.get("name")):
            given["name"] = ""
        given["server"] = _part(Server, _SERVER_KEYS, "server", given["server"])
        given["users"] = [
            _part(User, _USER_KEYS, f"users[{i}]", user)
            for i, user in enumerate(_counted(values.as_list("users", given["users"])))
        ]
        instance = cls(**given)
        warn_of_unit_slips(instance)
        return instance

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        data: dict[str, Any] = {"format": FORMAT} | ({"name": self.name} if self.name else {})
        data |= {key: getattr(self, key) for key in _SHARED_KEYS}
        data |= {"server": dict(vars(self.server)), "users": [dict(vars(u)) for u in self.users]}
        if self.offloaded_bits is not None:
            data["offloaded_bits"] = list(self.offloaded_bits)
        return data


def _part(kind: type, keys: list[str], place: str, data: object) -> object:
    with located(place):
        given = values.keyed(data, keys)
    with located(place, "."):
        return kind(**given)


def _counted(users: list[Any]) -> list[Any]:
    if not users:
        raise InputError("users: there must be at least one")
    if len(users) > MAX_USERS:
        raise InputError(
            f"users: {len(users):,} is past the limit of {MAX_USERS:,}; split the cell"
        )
    return users


def _checked_users(name: str, users: object) -> tuple[User, ...]:
    entries = _counted(values.as_list(name, users))
    if not all(isinstance(user, User) for user in entries):
        raise InputError(f"{name}: must hold User objects; Instance.from_dict reads dictionaries")
    return tuple(entries)


def require_instance(value: object, name: str = "instance") -> None:
    if not isinstance(value, Instance):
        hint = "use Instance.from_dict for a dictionary and load for a file"
        raise InputError(f"{name}: must be an Instance, not a {type(value).__name__}; {hint}")


def as_problem(instance: Instance) -> Problem:
    # A bytearray makes the arrays writable, so that kernels are compiled for one array type only.
    return Problem(
        np.frombuffer(bytearray(instance._cell), CELL)[0],
        np.frombuffer(bytearray(instance._users), USER),
    )


def with_users(instance: Instance, **changes: Any) -> Instance:
    """The instance with the same change made to every user."""
    return replace(instance, users=[replace(user, **changes) for user in instance.users])


def with_server(instance: Instance, **changes: Any) -> Instance:
    return replace(instance, server=replace(instance.server, **changes))


def without_power_limits(instance: Instance) -> Instance:
    """(P) as the paper prints it."""
    return with_server(with_users(instance, max_power_w=None), max_power_w=None)
