"""`mobal verify`."""

from argparse import Namespace

from mobal_bench._cli import FAILED
from mobal_bench._cli.commands import output_to_stderr
from mobal_bench._evaluation import verify
from mobal_bench._messages import printable


def run(arguments: Namespace) -> int:
    with output_to_stderr():
        verdict = verify(arguments.run, trust=arguments.trust, workers=arguments.workers)
    for problem in verdict.problems:
        print(printable(f"FAIL  {problem}"))
    kind = "entry" if arguments.run.is_file() else "run"
    print(f"{'ok    ' if verdict else ''}{verdict.confirmed:,} episodes cost what the {kind} says")
    return 0 if verdict else FAILED
