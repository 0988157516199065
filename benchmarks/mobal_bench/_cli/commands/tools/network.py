"""`mobal network`."""

import shlex
from argparse import Namespace

from mobal_gym import UsageError
from mobal_gym.cage2 import generate_network, write_network


def run(arguments: Namespace) -> int:
    network = generate_network(arguments.hosts, arguments.seed)
    if arguments.out.exists():
        raise UsageError(f"{arguments.out} exists; delete it or choose another --out")
    write_network(network, arguments.out)
    print(f"wrote {arguments.out}; play it with --scenario-file {shlex.quote(str(arguments.out))}")
    return 0
