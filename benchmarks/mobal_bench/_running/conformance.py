"""What `mobal check` tests of an agent."""

from collections.abc import Callable, Iterator
from typing import Any

from mobal_bench._loading.sources import Source
from mobal_bench._running.jobs import Job
from mobal_bench._running.play import IllegalActionError, Player, Record
from mobal_bench._tasks.entry import Entry

_OTHER_EPISODES = (1, 2, 3)


def _actions(player: Player, entry: Entry, episode: int) -> list[Any]:
    return list(next(player.play(entry, [episode]))["actions"])


def _compare(check: str, first: list[Any], second: list[Any], explanation: str) -> Record:
    step = next((step for step, pair in enumerate(zip(first, second, strict=True)) if pair[0] != pair[1]), None)
    problem = None if step is None else f"at step {step} it chose {first[step]}, then {second[step]}. {explanation}"
    return {"check": check, "problem": problem}


class ConformanceJob(Job):
    def records(self, player: Player, ready: Callable[[], None]) -> Iterator[Record]:
        return _findings(self.entry, player, ready)


def _findings(entry: Entry[Source], player: Player, ready: Callable[[], None]) -> Iterator[Record]:
    """For each check, its name and the problem, or None. Two instances play the same episode and must agree."""
    second = Player(player.watch)
    second.prepare(entry)
    ready()
    try:
        original = _actions(player, entry, 0)
        for episode in _OTHER_EPISODES:
            _actions(player, entry, episode)
    except IllegalActionError as error:
        yield {"check": "valid actions", "problem": f"{error}. Return an element of task.action_space."}
        return
    yield {"check": "valid actions", "problem": None}
    repeatable = _compare(
        "repeatable from its seed",
        original,
        _actions(second, entry, 0),
        "Two new instances got the same seed and observations. Make your generator in reset, from its seed, "
        "and keep no state outside the instance.",
    )
    yield repeatable
    if repeatable["problem"] is None and not player.in_order:
        yield _compare(
            "reset clears its memory",
            original,
            _actions(player, entry, 0),
            "The second time it had played other episodes first. Set everything that act changes in reset.",
        )
