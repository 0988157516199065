"""Compares what `mobal-plus` believed of each host with the truth, in the episodes of its entry.

For each task of the robustness suite, it sorts every step's "HOST breached" by its probability, and says how often
the attacker really had access there.
"""

import argparse
import json

import numpy as np

from mobal_bench import load, trajectories

EDGES = [0, 0.02, 0.1, 0.3, 0.7, 0.9, 0.98, 1]


def believed_and_true(played):
    beliefs, hosts = played.beliefs["belief"], played.labels["access"]
    places = [hosts.index(label.removesuffix(" breached")) for label in beliefs]
    return np.stack([*beliefs.values()], axis=-1).ravel(), played.truth["access"][..., places].ravel() > 0


def report(name, believed, is_true):
    print(name)
    ranges = np.digitize(believed, EDGES[1:-1])
    for place in np.unique(ranges):
        chosen, (low, high) = ranges == place, EDGES[place : place + 2]
        means = f"believed {believed[chosen].mean():.4f}, true {is_true[chosen].mean():.4f}"
        print(f"  from {low} to {high}: {means}, in {chosen.sum()} cases", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("entry")
    parser.add_argument("episodes", type=int)
    given, pairs = parser.parse_args(), []
    for task in (result["settings"] for result in load(given.entry) if "told" in result["settings"]):
        settings = {"scenario_file": None, **task}
        played = trajectories(given.entry, episodes=range(given.episodes), beliefs="mobal-plus", **settings)
        pairs.append(believed_and_true(played))
        report(json.dumps(task), *pairs[-1])
    report("all", *map(np.concatenate, zip(*pairs, strict=True)))
