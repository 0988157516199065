"""`mobal replay`."""

import itertools
from argparse import Namespace

from mobal_bench._cli.commands import given_settings, save
from mobal_bench._reports import replay
from mobal_bench._reports.tables import printable
from mobal_bench._tasks.cell import MAX_STEPS
from mobal_gym import UsageError
from mobal_gym.checks import whole


def run(arguments: Namespace) -> int:
    entry, records = replay.find(arguments.run, arguments.agent, given_settings(arguments), arguments.episode)
    steps = min(
        entry.cell.steps, MAX_STEPS if arguments.until is None else whole("--until", arguments.until, 0, MAX_STEPS)
    )
    if arguments.gif and arguments.gif.suffix.lower() != ".gif":
        raise UsageError(f"--gif is {arguments.gif}; give a name that ends in .gif")
    if arguments.gif and steps > replay.MAX_FRAMES:
        raise UsageError(f"an animation holds at most {replay.MAX_FRAMES:,} steps; pass --until")
    shown = []
    for frame in itertools.islice(replay.frames(entry, records, arguments.trust), steps + 1):
        if frame.step == 0:
            settings = ", ".join(f"{name} {value}" for name, value in entry.cell.to_dict().items() if value is not None)
            print(printable(f"{entry.agent.label}, episode {arguments.episode} ({settings})"))
        print("\n" + frame.text())
        shown += [frame] if arguments.gif else []
    if arguments.gif:
        save(arguments.gif, replay.animation(shown))
    return 0
