"""`mobal verify`."""

from argparse import Namespace

from mobal_bench._cli import FAILED
from mobal_bench._cli.commands import output_to_stderr
from mobal_bench._evaluation import verify
from mobal_bench._reports.columns import printable


def run(arguments: Namespace) -> int:
    with output_to_stderr():
        verdict = verify(arguments.run, trust=arguments.trust)
    for problem in verdict.problems:
        print(printable(f"FAIL  {problem}"))
    print(f"{'ok    ' if verdict else ''}{verdict.confirmed:,} episodes cost what the run says")
    return 0 if verdict else FAILED
