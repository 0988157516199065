"""`mobal entry`."""

from argparse import Namespace

from mobal_bench._evaluation import make_entry
from mobal_gym import UsageError
from mobal_gym.inputs.commands import quoted

_KEYWORDS = ("name", "description", "training_steps", "source", "agent", "group", "ablation_of", "attacker")


def run(arguments: Namespace) -> int:
    if arguments.uses_model is None and not arguments.attacker:
        raise UsageError("say whether the agent consults a model while it plays, with --uses-model yes or no")
    given = {name: getattr(arguments, name) for name in _KEYWORDS}
    path = make_entry(arguments.runs, arguments.out, uses_model=arguments.uses_model == "yes", **given)
    print(f"wrote {path} ({path.stat().st_size / 1000:,.0f} kB); check it with: mobal verify {quoted(path)}")
    return 0
