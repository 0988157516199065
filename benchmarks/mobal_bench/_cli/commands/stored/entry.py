"""`mobal entry`."""

from argparse import Namespace

from mobal_bench._evaluation import make_entry
from mobal_gym import UsageError
from mobal_gym.inputs.commands import quoted


def run(arguments: Namespace) -> int:
    if arguments.uses_model is None and not arguments.attacker:
        raise UsageError("say whether the agent consults a model while it plays, with --uses-model yes or no")
    path = make_entry(
        arguments.runs,
        arguments.out,
        name=arguments.name,
        description=arguments.description,
        uses_model=arguments.uses_model == "yes",
        training_steps=arguments.training_steps,
        source=arguments.source,
        agent=arguments.agent,
        group=arguments.group,
        ablation_of=arguments.ablation_of,
        attacker=arguments.attacker,
    )
    print(f"wrote {path} ({path.stat().st_size / 1000:,.0f} kB); check it with: mobal verify {quoted(path)}")
    return 0
