"""Simulates reruns of an entry, to show how often an honest one fails and how small a cheat is caught.

Usage: measure_reruns.py ENTRY EXPERIMENTS

The entry's own episodes stand for all that its agent could play. Each experiment draws an entry and a rerun from them,
with replacement, so the costs keep their tails and the tasks their shared seeds. A cheat swaps the costliest episodes
of each task for others.
"""

import sys
from pathlib import Path

import numpy as np

from mobal_bench._leaderboard import agreement, entry_file

SWAPPED_SHARES = (0.02, 0.04, 0.06, 0.08, 0.1, 0.13, 0.16, 0.2, 0.25, 0.3, 0.4, 0.5)
CHEATS, POWER = 100, 0.9


def simulate(comparison, episodes, experiments, rng, swapped=0.0):
    costs = comparison.costs()
    counts = len(costs), min(episodes, len(costs))
    entered, fresh = (costs[rng.integers(len(costs), size=(count, experiments))] for count in counts)
    n_kept = len(costs) - round(swapped * len(costs))
    order = entered.argsort(axis=0)
    kept = np.take_along_axis(entered, order[:n_kept], axis=0)
    others = np.take_along_axis(kept, rng.integers(n_kept, size=order[n_kept:].shape), axis=0)
    np.put_along_axis(entered, order[n_kept:], others, axis=0)
    return comparison.gaps(entered, fresh, rng)


def smallest_cheat_caught(board, episodes, rng):
    for swapped in SWAPPED_SHARES:
        gaps = simulate(board, episodes, CHEATS, rng, swapped)
        if gaps.differ.any(axis=-1).mean() >= POWER:
            saved = 1 - gaps.entered[:, 0].mean() / gaps.fresh[:, 0].mean()
            return f"{saved:.0%} off the score, by swapping {swapped:.0%} of the episodes"
    return "none"


if __name__ == "__main__":
    comparisons, experiments = agreement.comparisons(entry_file.read(Path(sys.argv[1]))), int(sys.argv[2])
    rng = np.random.default_rng(0)
    for episodes in (100, 1000):
        fails = [simulate(each, episodes, experiments, rng).differ.any(axis=-1) for each in comparisons]
        print(f"Up to {episodes} fresh episodes: {np.any(fails, axis=0).sum()} of {experiments} honest entries fail.")
        print(f"The smallest cheat that is caught {POWER:.0%} of the time:")
        for board in (each for each in comparisons if each.total):
            print(f"  {board.title}: {smallest_cheat_caught(board, episodes, rng)}", flush=True)
