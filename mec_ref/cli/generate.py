"""mec-ref generate"""

from argparse import Namespace

from ..formats.files import require_writable
from ..formats.instances import write_instances
from ..formats.json_text import json_lines
from ..model import values
from ..model.errors import InputError
from .console import say
from .inputs import drawn_instances


def run(arguments: Namespace) -> int:
    if arguments.gains and arguments.count != 1:
        raise InputError("--count: a gain matrix is one draw")
    if arguments.output != "-":
        inputs = arguments.scenario, arguments.sites, arguments.users, arguments.gains
        require_writable(arguments.output, *inputs)
    instances = drawn_instances(arguments, values.whole("--count", arguments.count))
    if arguments.output == "-":
        print(json_lines(instance.to_dict() for instance in instances), end="")
    else:
        write_instances(arguments.output, instances)
        say(f"wrote {len(instances)} to {arguments.output}")
    return 0
