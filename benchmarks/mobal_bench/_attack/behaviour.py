"""Says in words what an attacker does to a defender, from their stored episodes."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from mobal_bench._runs.playback import play_back
from mobal_bench._tasks.entry import Entry
from mobal_gym import RenderedEnv

_MOST_NAMED, _LEAST_SHARE = 3, 0.05
_BY_NAME = 2
"""The `access` of a host on which the attacker is privileged."""


def _held(env: RenderedEnv) -> list[str]:
    return [node.name for node in env.scene().nodes if node.access == _BY_NAME]


def shares(entry: Entry, records: Iterable[dict[str, Any]]) -> dict[str, dict[str, float]]:
    """The share of steps on which each side did each thing, and on which the attacker held each host."""
    env, steps = entry.make_env(), 0
    counts = {kind: Counter[str]() for kind in ("attacker", "holds", "defender")}
    for record in records:
        played = play_back(env, entry.cell, record)
        next(played)
        from_the_start = _held(env)
        for _ in played:
            steps += 1
            for event in env.events():
                if event.actor in counts:
                    counts[event.actor][event.text] += 1
            counts["holds"].update(name for name in _held(env) if name not in from_the_start)
    return {kind: {name: round(count / steps, 4) for name, count in own.most_common()} for kind, own in counts.items()}


def _listed(by_name: dict[str, float]) -> str:
    first, *others = by_name.items()
    common = [f"{name} ({share:.0%})" for name, share in others[: _MOST_NAMED - 1] if share >= _LEAST_SHARE]
    *leading, last = f"{first[0]} ({first[1]:.0%} of steps)", *common
    return f"{', '.join(leading)} and {last}" if leading else last


def in_words(found: dict[str, dict[str, float]]) -> str:
    holds = _listed(found["holds"]) if found["holds"] else "no host but its foothold"
    return (
        f"The attacker mostly {_listed(found['attacker'])}. It holds {holds}. "
        f"The defender mostly plays {_listed(found['defender'])}."
    )
