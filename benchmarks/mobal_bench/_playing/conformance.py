"""What `mobal check` tests of an agent."""

from collections.abc import Callable, Iterator
from typing import Any

from mobal_agents import TextAgent
from mobal_bench._loading.sources import Source
from mobal_bench._playing.jobs import PlayJob
from mobal_bench._playing.loops import IllegalActionError, OneAtATime
from mobal_bench._playing.player import Player
from mobal_bench._tasks.entry import Entry
from mobal_bench._workers.jobs import Record

_OTHER_EPISODES = (1, 2, 3)


def _actions(player: Player, entry: Entry, episode: int) -> list[Any]:
    return list(next(player.play(entry, [episode]))["actions"])


def _compare(check: str, first: list[Any], second: list[Any], explanation: str) -> Record:
    step = next((step for step, pair in enumerate(zip(first, second, strict=False)) if pair[0] != pair[1]), None)
    problem = None if step is None else f"at step {step} it chose {first[step]}, then {second[step]}. {explanation}"
    return {"check": check, "problem": problem}


class ConformanceJob(PlayJob):
    def records(self, player: Player, ready: Callable[[], None]) -> Iterator[Record]:
        takes_batches = player.loop.size > 1 and not player.in_order and not isinstance(player.agent, TextAgent)
        first = player if isinstance(player.loop, OneAtATime) else Player(player.timer, one_at_a_time=True)
        second = Player(player.timer, one_at_a_time=True)
        first.prepare(self.entry)
        second.prepare(self.entry)
        ready()
        try:
            yield from _findings(self.entry, first, second)
            if takes_batches:
                yield _batch_finding(self.entry, second, player)
        except IllegalActionError as error:
            yield {"check": "valid actions", "problem": f"{error}. Return an element of task.action_space."}


def _batch_finding(entry: Entry[Source], single: Player, batched: Player) -> Record:
    """Two batches, in which an episode has other places and other neighbours."""
    advice = "An episode in a batch must depend on its own seed and observations alone, as it does through act."
    for episodes in ((0, *_OTHER_EPISODES), _OTHER_EPISODES[1:]):
        for record in list(batched.play(entry, episodes)):
            finding = _compare("a batch agrees", _actions(single, entry, record["episode"]), record["actions"], advice)
            if finding["problem"]:
                return finding
    return finding


def _findings(entry: Entry[Source], player: Player, second: Player) -> Iterator[Record]:
    """For each check, its name and the problem, or None. Two instances play the same episode and must agree."""
    original = _actions(player, entry, 0)
    asks_a_model = isinstance(player.agent, TextAgent)  # That costs money, and need not repeat itself.
    for episode in () if asks_a_model else _OTHER_EPISODES:
        _actions(player, entry, episode)
    yield {"check": "valid actions", "problem": None}
    if asks_a_model:
        return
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
