"""Plays mobal-plus and POMCP on each .pomdp file that is named, and prints one document of results."""

import math
import sys
from pathlib import Path

from mobal_bench import Results, evaluate, make_agent
from mobal_gym import Tabular

MOST_STEPS = 7_000
AGAINST_POMCP = ("hallway", "hallway2.reset", "rocksample_5_4", "tag-avoid", "tiger.95")

results = []
for file in map(Path, sys.argv[1:]):
    steps = min(math.ceil(math.log(1e-3, Tabular.from_file(file).planning_discount)), MOST_STEPS)
    episodes = 1000 if steps < 200 else 200 if steps < 1000 else 50
    (result,) = evaluate("mobal-plus", env=file, steps=steps, episodes=episodes, workers=0)
    results.append(result | {"cost_bounds": getattr(make_agent("mobal-plus", file), "bounds", None)})
    if file.stem in AGAINST_POMCP:
        results += evaluate("pomcp", env=file, steps=steps, episodes=30, workers=0)
    print(file, result["discounted_return_mean"], result["discounted_return_ci95"], file=sys.stderr, flush=True)
print(Results(results, {}).to_json(), end="")
