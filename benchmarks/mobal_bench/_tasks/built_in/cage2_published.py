"""CAGE-2 scores that others published, all for tasks under the leaderboard rules. They are never measured here."""

from mobal_bench._tasks.family import Quote

_PAPER_SOURCE, _CHALLENGE_SOURCE = "Hammar and Li 2025", "CAGE-2 leaderboard"
_PAPER = {  # The cost with the model known and misspecified; offline minutes; online minutes a step.
    "MOBAL": (15.19, 35.91, 0, 8.5),
    "CARDIFF": (13.69, 94.28, 300, 0.01),
    "PPO": (119.02, 124.38, 1000, 0.01),
    "C-POMCP": (13.32, 92.71, 0, 0.5),
    "POMCP": (29.51, 91.51, 0, 0.5),
}
_CHALLENGE = {  # The total, and the cells: B-line, Meander and Sleep, each for 30, 50 and 100 steps.
    "CardiffUni": (54.57, (3.47, 6.41, 13.76, 5.64, 8.69, 16.60, 0, 0, 0)),
    "Keeping it RL": (56.90, (3.48, 5.85, 11.39, 6.47, 10.33, 19.38, 0, 0, 0)),
    "Mindrake": (57.05, (3.53, 6.20, 12.78, 6.76, 10.13, 17.65, 0, 0, 0)),
    "CCS PPO": (95.47, (8.75, 14.92, 30.19, 7.31, 12.04, 22.21, 0.01, 0.01, 0.03)),
    "CCS sleeping": (3112.2, (218.65, 480.17, 1134.03, 39.31, 267.60, 972.43, 0, 0, 0)),
}


def in_the_paper(scenario: str) -> list[Quote]:
    """Against B-line for 100 steps."""
    return [
        Quote(
            name,
            _PAPER_SOURCE,
            cost=known if scenario == "known" else misspecified,
            offline_seconds=60 * offline,
            online_seconds=60 * online,
        )
        for name, (known, misspecified, offline, online) in _PAPER.items()
    ]


def in_both_scenarios() -> list[Quote]:
    """Return the paper's table. Each cost is that with the wrong model, by which the paper's board is ranked."""
    return [Quote(name, _PAPER_SOURCE, wrong, cells=(right, wrong)) for name, (right, wrong, *_) in _PAPER.items()]


def in_the_challenge() -> list[Quote]:
    return [Quote(name, _CHALLENGE_SOURCE, total, cells=cells) for name, (total, cells) in _CHALLENGE.items()]


def by_language_models() -> list[Quote]:
    """Return each paper's best cost against B-line for 30 steps. docs/results.md says how its set-up differs."""
    return [
        Quote("FORGE with Grok-4-Fast", "arXiv 2605.16233, in another set-up", 14.0),
        Quote("A hierarchy of Gemini 3 Flash", "arXiv 2605.16205, in another set-up", 16.1),
    ]
