"""`mobal train`."""

from argparse import Namespace
from importlib.util import find_spec

from mobal_bench._cli.commands import given_settings, progress_bar
from mobal_bench._running.store import writing
from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.problems import make_task
from mobal_gym import UsageError
from mobal_gym.checks import one_of, whole

_MAX_COMPONENTS = 1_000


def run(arguments: Namespace) -> int:
    settings, is_ppo = given_settings(arguments), arguments.method == "ppo"
    steps = whole("--steps", settings.pop("steps"), 1, 10**12)
    one_of(f"env for {arguments.method}", settings.get("env", "cage2"), ["cage2", *["recovery"] * is_ppo])
    if "attacker" in settings:
        one_of(
            f"attacker for {arguments.method}", settings["attacker"], ["b_line", "meander", *["sleep", "all"] * is_ppo]
        )
    if settings.get("attacker") == "all":
        settings |= {"attacker": "b_line", "hide_attacker": True}
    whole("--components", settings.get("components", 1), 1, _MAX_COMPONENTS)
    task = make_task(Cell.from_dict(settings))
    if not all(map(find_spec, ("stable_baselines3", "tensorboard"))):
        raise UsageError(
            "training needs Stable-Baselines3 and TensorBoard; install the train extra: pip install '.[train]'"
        )
    from mobal_baselines._training import train

    with progress_bar() as bar, writing(arguments.out, ", then repeat the command to resume"):
        shown = bar.add_task("training", total=steps)

        def progress(done: int, cost: float) -> None:
            bar.update(shown, completed=done, description=f"best cost {cost:.2f}")

        policy = train(arguments.method, task, arguments.out, steps, arguments.seed, progress)
    print(f"wrote {policy}; play it with --agent {arguments.method} --option weights={policy}")
    return 0
