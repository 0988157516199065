"""`mobal attack`."""

import sys
from argparse import Namespace

from mobal_bench._attack.search import STANDARD_BUDGET
from mobal_bench._attack.standard import attack
from mobal_bench._attack.tournament import DefenderFailedError
from mobal_bench._cli import FAILED
from mobal_bench._cli.commands import given_agents, given_settings, how_to_run, output_to_stderr
from mobal_bench._messages import say


def run(arguments: Namespace) -> int:
    try:
        with output_to_stderr():
            found = attack(
                given_agents(arguments),
                budget=STANDARD_BUDGET if arguments.budget is None else arguments.budget,
                **how_to_run(arguments),
                **given_settings(arguments),
            )
    except DefenderFailedError as error:
        say(str(error))
        return FAILED
    sys.stdout.write(found.to_json() if arguments.json else f"{found}\n")
    if arguments.out is None:
        say("the attacker and its replay were not kept; pass --out DIR to keep them")
    return 0
