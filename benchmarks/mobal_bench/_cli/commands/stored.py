"""`mobal replay`, `mobal verify` and `mobal entry`, which work on stored episodes."""

import itertools
from argparse import Namespace

from mobal_bench import _evaluation
from mobal_bench._cli import FAILED
from mobal_bench._cli.arguments import WORST
from mobal_bench._cli.commands import given_agents, given_settings, output_to_stderr, require_suffix, save
from mobal_bench._episodes import finding
from mobal_bench._episodes import replay as replays
from mobal_bench._messages import printable
from mobal_bench._reports.scores.titles import title
from mobal_bench._tasks.cell import MAX_STEPS
from mobal_bench._tasks.paths import by_file_name
from mobal_gym import UsageError
from mobal_gym.checks import whole
from mobal_gym.inputs.commands import quoted

_KEYWORDS = ("name", "description", "training_steps", "source", "agent", "group", "ablation_of", "attacker")
_VERIFY_KEYWORDS = ("trust", "workers", "episodes", "attack_budget", "confirm", "out", "time_limit", "setup_limit")


def replay(arguments: Namespace) -> int:
    asked = itertools.product(arguments.agent or [None], arguments.training_run or [None])
    (label, number), *others = dict.fromkeys(asked)
    among = finding.stored_in([arguments.run])
    found = finding.fitting(among, label, number, given_settings(arguments))[:1]
    first, cell = found[0].entry.agent, found[0].entry.cell
    for other, number in others:
        found += finding.fitting(among, other or printable(first.label), number, {}, cell)[:1]
    found = list({stored.entry.agent.key: stored for stored in found}.values())
    episode = finding.worst_episode(found[0]) if arguments.episode == WORST else arguments.episode
    if arguments.training_run and all(stored.entry.agent.training_run is None for stored in found):
        raise UsageError(f"{first.label} is a single agent; leave out --training-run, or name a method")
    steps = min(cell.steps, MAX_STEPS if arguments.until is None else whole("--until", arguments.until, 0, MAX_STEPS))
    for flag, path, suffixes in (("--gif", arguments.gif, [".gif"]), ("--html", arguments.html, [".html", ".htm"])):
        require_suffix(flag, path, *suffixes)
        if path and steps > replays.MAX_FRAMES:
            raise UsageError(f"{flag} holds at most {replays.MAX_FRAMES:,} steps; pass --until")
    heading = printable(f"episode {episode} of seed {cell.seed}: {title(by_file_name(cell.to_dict()))}")
    shown: dict[str, list[replays.Frame]] = {}
    played = {stored.entry.agent.title: replays.frames(stored, episode, arguments.trust) for stored in found}
    for name, frames in played.items():
        kept = shown.setdefault(name, [])
        for frame in itertools.islice(frames, steps + 1):
            if not arguments.html:
                print(f"{printable(name)}, {heading}\n" * (frame.step == 0) + "\n" + frame.text())
            kept += [frame] if arguments.gif or arguments.html else []
    if arguments.gif:
        save(arguments.gif, replays.animation(next(iter(shown.values()))))
    if arguments.html:
        save(arguments.html, replays.html(heading[0].upper() + heading[1:], shown))
    return 0


def verify(arguments: Namespace) -> int:
    with output_to_stderr():
        given = {name: getattr(arguments, name) for name in _VERIFY_KEYWORDS}
        verdict = _evaluation.verify(arguments.run, rerun=given_agents(arguments) or None, **given)
    for found in verdict.findings:
        print(printable(f"ok    {found}"))
    for problem in verdict.problems:
        print(printable(f"FAIL  {problem}"))
    kind = "entry" if arguments.run.is_file() else "run"
    episodes = "stored episodes" if arguments.agents else "episodes"
    print(f"{'ok    ' if verdict else ''}{verdict.confirmed:,} {episodes} cost what the {kind} says")
    return 0 if verdict else FAILED


def entry(arguments: Namespace) -> int:
    uses_model = None if arguments.uses_model is None else arguments.uses_model == "yes"
    given = {name: getattr(arguments, name) for name in _KEYWORDS}
    path = _evaluation.make_entry(arguments.runs, arguments.out, uses_model=uses_model, **given)
    print(f"wrote {path} ({path.stat().st_size / 1000:,.0f} kB); check it with: mobal verify {quoted(path)}")
    return 0
