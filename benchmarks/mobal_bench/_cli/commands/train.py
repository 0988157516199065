"""`mobal train`."""

from argparse import Namespace

from mobal_baselines import train
from mobal_bench._cli.commands import given_settings
from mobal_bench._reports.progress import progress
from mobal_bench._running.store import writing
from mobal_bench._tasks.cell import make_cell
from mobal_bench._tasks.registry import DEFAULT_ENV, family
from mobal_gym.checks import whole


def run(arguments: Namespace) -> int:
    steps, given = whole("--steps", arguments.steps, 1, 10**12), given_settings(arguments)
    env, scenario = given.pop("env", None) or DEFAULT_ENV, given.pop("scenario", "known")
    settings = family(env).for_training(arguments.method, given)
    task = make_cell(env, scenario, seed=arguments.seed, **settings).task()

    with progress(steps, "training") as advance, writing(arguments.out, ", then repeat the command to resume"):
        policy = train(
            arguments.method,
            task,
            arguments.out,
            steps,
            arguments.seed,
            lambda done, cost: advance(done, f"cost {cost:.2f}"),
        )
    print(f"wrote {policy}; play it with --agent {arguments.method} --option weights={policy}")
    return 0
