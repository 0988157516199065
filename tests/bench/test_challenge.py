import json

import numpy as np
import pytest

from helpers import mobal
from mobal_bench import load
from mobal_bench._reports.scores.tables import tables
from mobal_bench._statistics.intervals import mean_interval


@pytest.mark.slow
def test_the_total_sums_nine_cells_and_stands_beside_the_published_rows(tmp_path):
    run = ("bench", "--suite", "challenge", "--agent", "cardiff", "--episodes", 4, "--out", tmp_path)
    document = json.loads(mobal(*run, "--json").stdout)
    (total,), cells = document["totals"], document["results"]
    assert {(cell["backend"], cell["rules"], cell["hide_attacker"]) for cell in cells} == {
        ("cyborg", "leaderboard", True)
    }
    assert len({(cell["attacker"], cell["steps"]) for cell in cells}) == 9
    costs = np.array([cell["costs"] for cell in cells])
    assert total["total_ci95"] == pytest.approx(mean_interval(costs.sum(axis=0)), abs=1e-3)
    assert not costs[6:].any()
    table = mobal(*run).stdout
    assert f"{total['total']:.2f}" in table
    assert "54.57" in table

    results = load(tmp_path)
    other_seed = [result | {"seed": 1} for result in results]
    namesake = [result | {"identity": "another", "costs": [100.0] * 4} for result in results]
    partial = [result | {"agent": "partial"} for result in results[1:]]
    rows = tables([*results, *other_seed, *namesake, *partial])[0].rows
    assert [(row["agent"], row.get("mean"), row.get("episodes")) for row in rows[:3]] == [
        ("cardiff", pytest.approx(total["total"]), 8),
        ("cardiff (2)", 900, 4),
        ("partial", None, None),
    ]
