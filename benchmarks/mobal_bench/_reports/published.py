"""Scores that others published. They are quoted, never measured here, and never ranked with ours."""

from typing import Any, NamedTuple

from mobal_bench._running.tally import CHALLENGE_CELLS

PAPER_SOURCE, CHALLENGE_SOURCE = "Hammar and Li 2025", "CAGE-2 leaderboard"


class Quote(NamedTuple):
    name: str
    source: str
    cost: float
    offline_seconds: float | None = None
    online_seconds: float | None = None


_PAPER = {  # The cost with the model known and misspecified; offline minutes; online minutes a step.
    "MOBAL": (15.19, 35.91, 0, 8.5),
    "CARDIFF": (13.69, 94.28, 300, 0.01),
    "PPO": (119.02, 124.38, 1000, 0.01),
    "C-POMCP": (13.32, 92.71, 0, 0.5),
    "POMCP": (29.51, 91.51, 0, 0.5),
}
CHALLENGE = {  # The total, and the cells in the order of CHALLENGE_CELLS.
    "CardiffUni": (54.57, (3.47, 6.41, 13.76, 5.64, 8.69, 16.60, 0, 0, 0)),
    "Keeping it RL": (56.90, (3.48, 5.85, 11.39, 6.47, 10.33, 19.38, 0, 0, 0)),
    "Mindrake": (57.05, (3.53, 6.20, 12.78, 6.76, 10.13, 17.65, 0, 0, 0)),
    "CCS PPO": (95.47, (8.75, 14.92, 30.19, 7.31, 12.04, 22.21, 0.01, 0.01, 0.03)),
    "CCS sleeping": (3112.2, (218.65, 480.17, 1134.03, 39.31, 267.60, 972.43, 0, 0, 0)),
}


def quotes(task: dict[str, Any]) -> list[Quote]:
    """What was published for this task. All of it was scored under the leaderboard rules."""
    cell, known = (task["attacker"], task["steps"]), task["scenario"] == "known"
    if task["rules"] != "leaderboard" or task["theta"] is not None or cell not in CHALLENGE_CELLS:
        return []
    found = []
    if cell == ("b_line", 100) and not task["hide_attacker"]:
        found += [Quote(name, PAPER_SOURCE, row[not known], 60 * row[2], 60 * row[3]) for name, row in _PAPER.items()]
    if known:
        place = CHALLENGE_CELLS.index(cell)
        found += [Quote(name, CHALLENGE_SOURCE, cells[place]) for name, (_, cells) in CHALLENGE.items()]
    return sorted(found, key=lambda quote: quote.cost)
