"""What `attack` returns: the attackers' costs, and what the worst of them does to the defender."""

import copy
import json
from collections import Counter
from operator import itemgetter
from typing import Any

import numpy as np

from mobal_bench._attack.search import STANDARD_BUDGET, Search
from mobal_bench._episodes import finding, replay
from mobal_bench._messages import printable
from mobal_bench._reports.columns import figure
from mobal_bench._reports.scores.titles import title
from mobal_bench._runs import store
from mobal_bench._runs.episode_totals import Result, task_of
from mobal_bench._runs.playback import play_back, stored_entries
from mobal_bench._tasks.paths import by_file_name
from mobal_gym.cage2 import TrainedAttacker

FORMAT, REPLAY = 1, "replay.html"
_DESCRIBED_STEPS = 2_000
_MOST_NAMED, _LEAST_SHARE = 3, 0.05
_PRIVILEGED = 2
"""The `access` of a host that the attacker holds."""


def _with_interval(cost: float, interval: list[float] | None) -> str:
    return figure(cost) + (f" ({' to '.join(map(figure, interval))})" if interval else "")


class Attack:
    """The costliest attacker that was found for a defender. It prints as a summary.

    Attributes:
        worst_cost: The defender's mean cost against it. A better attacker may exist, so this is a lower bound.
        worst_cost_ci95: The 95% interval of that mean.
        attacker: It, as a `TrainedAttacker`; or the name of a script, if one did best.
        replay: A page that shows a typical episode, as HTML.
    """

    def __init__(self, document: dict[str, Any], attacker: TrainedAttacker | str, replay: str) -> None:
        self._document, self.attacker, self.replay = document, attacker, replay
        self.worst_cost: float = document["worst_cost"]
        self.worst_cost_ci95: list[float] | None = document["worst_cost_ci95"]

    def to_dict(self) -> dict[str, Any]:
        """The document that `mobal attack --json` prints."""
        return copy.deepcopy(self._document)

    def to_json(self) -> str:
        """That document as text."""
        return json.dumps(self._document, indent=1, allow_nan=False) + "\n"

    def __repr__(self) -> str:
        found = self._document
        width = max(len(each["name"]) for each in found["attackers"])
        lines = [
            title(by_file_name(found["task"])),
            "",
            f"Attackers tried, on {found['choosing_episodes']} episodes of the {found['choosing_backend']} backend:",
            *(
                f"  {each['name']:{width}}  {each['kind']:7}  {_with_interval(each['cost'], each['cost_ci95'])}"
                for each in found["attackers"]
            ),
            "",
            f"The worst cost found for {found['agent']} is {_with_interval(self.worst_cost, self.worst_cost_ci95)}, "
            f"against {found['worst_attacker']}, on {found['episodes']:,} other episodes.",
            found["note"],
            found["summary"],
        ]
        if found["attacker_file"]:
            which = "costliest attacker that is no script" if isinstance(self.attacker, str) else "attacker"
            lines.append(f"The {which} is in {found['attacker_file']}")
        if found["replay_file"]:
            lines.append(f"The replay is in {found['replay_file']}")
        return "\n".join(map(printable, lines))


def described(search: Search, result: Result, about: dict[str, Any], is_kept: bool) -> tuple[dict[str, Any], str]:
    """Return the attack's document, and a replay of its typical episode. `result` is the chosen attacker's score."""
    typical = int(np.argsort(result["costs"], kind="stable")[len(result["costs"]) // 2])
    settings = {name: result[name] for name in ("attacker", "backend")}
    stored, *_ = finding.fitting(stored_entries(search.folder / store.SCORED_RUN), None, None, settings)
    frames = list(replay.frames(stored, typical, trust=False))[: replay.MAX_FRAMES + 1]
    heading = printable(f"A typical episode against the worst attacker found, with cost {result['costs'][typical]:g}")
    worst, shares = search.tried[0], _shares(stored)
    return {
        "kind": "attack",
        "format": FORMAT,
        **{name: result[name] for name in ("agent", "identity", "backend", "episodes", "seed")},
        "task": {name: value for name, value in task_of(result).items() if name not in ("attacker", "env_identity")},
        "budget": search.budget,
        "trained": search.untrained_because is None,
        "worst_attacker": worst.name,
        "worst_cost": result["cost_mean"],
        "worst_cost_ci95": result["cost_ci95"],
        "note": "This is a lower bound: a better attacker may exist." + _caveat(search),
        "choosing_backend": worst.result["backend"],
        "choosing_episodes": worst.result["episodes"],
        "attackers": [
            {"name": name, "kind": kind, "cost": tried["cost_mean"], "cost_ci95": tried["cost_ci95"]}
            for name, kind, tried in search.tried
        ],
        "summary": _in_words(shares),
        "behaviour": shares,
        "typical_episode": typical,
        "attacker_file": search.best_network.as_posix() if search.best_network and is_kept else None,
        "replay_file": (search.folder / REPLAY).as_posix() if is_kept else None,
        **{name: about[name] for name in ("versions", "hardware")},
    }, replay.html(heading, {stored.entry.agent.title: frames})


def _caveat(search: Search) -> str:
    if reason := search.untrained_because:
        return f" Only scripts and shipped attackers were tried, since {reason}. A trained one often costs far more."
    if search.budget != STANDARD_BUDGET:
        return f" The budget was {search.budget:,} steps, not the standard {STANDARD_BUDGET:,}."
    return ""


def _shares(stored: finding.Stored) -> dict[str, dict[str, float]]:
    """The share of steps on which each side did each thing, and on which the attacker held each host."""
    cell, env, steps = stored.entry.cell, stored.entry.make_env(), 0
    counts = {kind: Counter[str]() for kind in ("attacker", "holds", "defender")}
    for record in sorted(stored.played(range(max(1, _DESCRIBED_STEPS // cell.steps))), key=itemgetter("episode")):
        scenes = (env.scene() for _ in play_back(env, cell, record))
        held = ([node.name for node in scene.nodes if node.access == _PRIVILEGED] for scene in scenes)
        from_the_start = next(held)
        for names in held:
            steps += 1
            for event in env.events():
                if event.actor in counts:
                    counts[event.actor][event.text] += 1
            counts["holds"].update(name for name in names if name not in from_the_start)
    return {kind: {name: round(count / steps, 4) for name, count in own.most_common()} for kind, own in counts.items()}


def _listed(by_name: dict[str, float]) -> str:
    first, *others = by_name.items()
    common = [f"{name} ({share:.0%})" for name, share in others[: _MOST_NAMED - 1] if share >= _LEAST_SHARE]
    *leading, last = f"{first[0]} ({first[1]:.0%} of steps)", *common
    return f"{', '.join(leading)} and {last}" if leading else last


def _in_words(found: dict[str, dict[str, float]]) -> str:
    holds = _listed(found["holds"]) if found["holds"] else "no host but its foothold"
    return (
        f"The attacker mostly {_listed(found['attacker'])}. It holds {holds}. "
        f"The defender mostly plays {_listed(found['defender'])}."
    )
