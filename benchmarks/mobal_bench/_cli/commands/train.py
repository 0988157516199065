"""`mobal train`."""

from argparse import Namespace

from mobal_baselines import train
from mobal_bench._reports.progress import progress_bar
from mobal_bench._running.store import writing
from mobal_bench._tasks.cell import make_cell
from mobal_bench._tasks.registry import DEFAULT_ENV, family
from mobal_gym.checks import whole


def run(arguments: Namespace) -> int:
    steps, env = whole("--steps", arguments.steps, 1, 10**12), arguments.env or DEFAULT_ENV
    settings = family(env).for_training(arguments.method, arguments.settings)
    task = make_cell(env, arguments.scenario, seed=arguments.seed, **settings).task()

    with progress_bar() as bar, writing(arguments.out, ", then repeat the command to resume"):
        shown = bar.add_task("training", total=steps)

        def progress(done: int, cost: float) -> None:
            bar.update(shown, completed=done, description=f"best cost {cost:.2f}")

        policy = train(arguments.method, task, arguments.out, steps, arguments.seed, progress)
    print(f"wrote {policy}; play it with --agent {arguments.method} --option weights={policy}")
    return 0
