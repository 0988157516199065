"""`mobal network`."""

from argparse import Namespace

from mobal_gym import UsageError
from mobal_gym.cage2 import generate_network, write_network
from mobal_gym.inputs.commands import quoted


def run(arguments: Namespace) -> int:
    network = generate_network(arguments.hosts, arguments.seed)
    if arguments.out.exists():
        raise UsageError(f"{arguments.out} exists; delete it or choose another --out")
    write_network(network, arguments.out)
    print(f"wrote {arguments.out}; play it with --scenario-file {quoted(arguments.out)}")
    return 0
