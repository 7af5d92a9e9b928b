"""An instance's fields, and the values that each may take, for one instance and for a batch."""

from collections.abc import Callable
from typing import Any

from ..inputs import values

FORMAT = "mec-ref/instance/1"
MAX_USERS = 1_000_000

# Each rule accepts an interval, so an array is right if its least and greatest entries are.
Rules = dict[str, Callable[[str, object], Any]]

SHARED_RULES: Rules = {
    "deadline_s": values.positive,
    "server_weight": values.fraction,
    "bandwidth_hz": values.positive,
    "uplink_efficiency": lambda name, value: values.positive(name, values.fraction(name, value)),
    "result_ratio": values.non_negative,
}
SERVER_RULES: Rules = {
    "kappa": values.non_negative,
    "cycles_per_bit": values.positive,
    "f_min_hz": values.non_negative,
    "f_max_hz": values.positive,
    "max_power_w": values.limit,
}
USER_RULES: Rules = {
    "bits": values.non_negative,
    "cycles_per_bit": values.positive,
    **SERVER_RULES,
    "uplink_noise_w": values.positive,
    "downlink_noise_w": values.positive,
}
# In the order of the columns of CELL and USER.
SHARED_KEYS, SERVER_KEYS, USER_KEYS = map(tuple, (SHARED_RULES, SERVER_RULES, USER_RULES))
