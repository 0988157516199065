"""`mobal bench`."""

from argparse import Namespace

from mobal_bench._cli import FAILED, WRONG_CALL
from mobal_bench._cli.commands import given_agents, given_settings, how_to_run, output_to_stderr
from mobal_bench._evaluation import evaluate


def run(arguments: Namespace) -> int:
    with output_to_stderr():
        results = evaluate(
            given_agents(arguments) or None,
            suite=arguments.suite,
            attack_budget=arguments.attack_budget,
            **how_to_run(arguments),
            **given_settings(arguments),
        )
    if arguments.json:
        print(results.to_json(), end="")
    elif any(result["status"] == "ok" for result in results):
        results.show(brief=True, runs=arguments.show_runs, quotes=arguments.show_quotes)
    if any(result["wrong_call"] for result in results):
        return WRONG_CALL
    return FAILED if results.failures else 0
