"""What `attack` returns."""

import copy
import json
from typing import Any

from mobal_bench._reports.columns import figure, printable
from mobal_bench._reports.scores.titles import title
from mobal_bench._tasks.paths import by_file_name
from mobal_gym.cage2 import TrainedAttacker

FORMAT = 1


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
