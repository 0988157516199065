"""The pursuit example gets everything through public names."""

import re

import pytest

from helpers import ROOT, bench, mobal

EXAMPLE = ROOT / "examples" / "pursuit"


def test_it_imports_nothing_private():
    for file in EXAMPLE.glob("*.py"):
        assert not re.search(r"^(from|import) .*[. ]_", file.read_text(), re.MULTILINE)


@pytest.mark.slow
def test_the_planners_beat_random_in_both_scenarios_and_can_be_replayed(tmp_path):
    results = bench("--suite", EXAMPLE / "suite.toml", "--out", tmp_path)
    intervals = {(result["agent"], result["scenario"]): result["cost_ci95"] for result in results}
    for scenario in ("known", "misspecified"):
        for planner in ("mobal", "mobal-plus", "pomcp"):
            assert intervals[planner, scenario][1] < intervals["random", scenario][0] - 10
    assert "restlessness 0.6" in mobal("report", tmp_path).stdout
    shown = mobal("replay", tmp_path, "--scenario", "misspecified", "--trust").stdout
    assert "intruder" in shown
    assert "theta: restlessness" in shown
