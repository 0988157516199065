"""`evaluate` and `load`, as a script or a notebook calls them."""

import csv
import io
import json
import random
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pytest

from helpers import ROOT, mobal, tiger
from mobal_bench import Problem, evaluate, load, make_agent
from mobal_gym import UsageError

DICE = f"{ROOT}/tests/bench/sample_agents.py:Dice"
SHORT = {"episodes": 4, "steps": 12}


class Dice:
    """The same as the one in the file."""

    def __init__(self, task=None, sides=145):
        self.sides = sides

    def reset(self, seed):
        self.rng = np.random.default_rng(seed)

    def act(self, observation):
        return self.rng.integers(self.sides)


def costs(results):
    return {result["agent"]: result["costs"] for result in results}


@pytest.fixture(scope="module")
def by_command(tmp_path_factory):
    folder = tmp_path_factory.mktemp("command")
    finished = mobal("bench", "--agent", DICE, "--episodes", 4, "--steps", 12, "--json", "--out", folder)
    return folder, json.loads(finished.stdout)


@pytest.mark.slow
def test_every_kind_of_agent_gets_the_commands_episodes(by_command, capsys):
    locked = Dice()
    locked.lock = threading.Lock()
    kinds = {"class": Dice, "factory": lambda: Dice(), "object": Dice(), "locked": locked}
    outer = random.getstate()
    played = costs(evaluate(kinds, **SHORT))
    assert played == dict.fromkeys(kinds, by_command[1]["results"][0]["costs"])
    assert not hasattr(kinds["object"], "rng")
    assert random.getstate() == outer
    assert "locked or its problem cannot be pickled" in capsys.readouterr().err


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_its_run_resumes_in_another_process(tmp_path, by_command):
    script = """
import numpy as np, mobal_bench
print("started")

class Dice:
    def reset(self, seed): self.rng = np.random.default_rng(seed)
    def act(self, observation): return self.rng.integers(145)

print(mobal_bench.evaluate([Dice()], episodes=4, steps=12, out="run")[0]["costs"])
"""
    (tmp_path / "script.py").write_text(script)
    for command in (["script.py"], ["-c", script]):
        printed = subprocess.run([sys.executable, *command], cwd=tmp_path, capture_output=True, text=True, check=True)
        assert printed.stdout == f"started\n{by_command[1]['results'][0]['costs']}\n"
    assert len((tmp_path / "run/episodes.jsonl").read_text().splitlines()) == 4


def test_a_stored_run_refuses_another_object_under_the_same_label(tmp_path):
    evaluate({"mine": Dice()}, out=tmp_path, workers=0, **SHORT)
    with pytest.raises(UsageError, match="choose another --out"):
        evaluate({"mine": Dice(sides=2)}, out=tmp_path, workers=0, **SHORT)


def test_labels_options_and_grids():
    agents = [Dice(), Dice(sides=2), (Dice, {"sides": 2}), "sleep"]
    results = evaluate(agents, attacker=["b_line", "sleep"], seed=np.int64(3), workers=0, **SHORT)
    assert [(each["agent"], each["attacker"]) for each in results] == [
        (label, attacker) for attacker in ("b_line", "sleep") for label in ("Dice", "Dice 2", "Dice sides=2", "sleep")
    ]
    assert results[1]["costs"] == results[2]["costs"] != results[0]["costs"]


def test_a_built_planner_that_carries_its_posterior_is_played_in_order():
    task = {"env": "recovery", "components": 1, "scenario": "misspecified"}
    agents = {"name": ("mobal", {"carry_posterior": True}), "object": make_agent("mobal", carry_posterior=True, **task)}
    agents["factory"] = lambda: make_agent("mobal", carry_posterior=True, **task)
    results = evaluate(agents, workers=0, **task, **SHORT)
    assert results[0]["costs"] == results[1]["costs"] == results[2]["costs"]


def test_a_problem_may_be_an_object_too():
    assert costs(evaluate("sleep", env=Problem(tiger()), **SHORT)) == {"sleep": [12] * 4}
    assert costs(evaluate("sleep", env=tiger(), workers=0, **SHORT)) == {"sleep": [12] * 4}


def test_load_gives_the_commands_document(by_command, tmp_path):
    folder, document = by_command
    assert load(folder).to_dict() == document
    (tmp_path / "saved.json").write_text(load(folder).to_json())
    assert load(tmp_path / "saved.json").to_dict() == document
    assert len(load([folder, str(tmp_path)])) == len(load(folder, tmp_path / "saved.json")) == 2


def test_the_views_of_a_result_agree():
    results = evaluate({"<b>mine</b>": partial(Dice, sides=3), "sleep": "sleep"}, workers=0, **SHORT)
    frame, mean = results.to_frame(), results[0]["cost_mean"]
    assert frame[frame.agent == "<b>mine</b>"].cost.tolist() == results[0]["costs"]
    assert list(frame.episode) == [0, 1, 2, 3] * 2
    rows = {row["agent"]: row for row in csv.DictReader(io.StringIO(results.to_csv()))}
    assert float(rows["<b>mine</b>"]["mean"]) == pytest.approx(mean)
    for view in (str(results), results._repr_html_(), results.to_html(), results.to_markdown(), results.to_latex()):
        assert f"{mean:.2f}" in view
    assert "<b>" not in results._repr_html_()


def test_a_failure_is_kept_beside_the_other_results(capsys):
    results = evaluate({"too many": Dice(sides=10**6), "sleep": "sleep"}, workers=0, **SHORT)
    assert list(results.failures) == ["too many"]
    assert results[1]["status"] == "ok"
    assert "too many failed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("agents", "keywords", "message"),
    [
        ([3], {}, "3 is no agent"),
        ({3: "sleep"}, {}, "label is 3"),
        ([], {}, "nothing to run"),
        ("sleep", {"atacker": "meander"}, "did you mean 'attacker'"),
        ("sleep", {"env": 3}, "env is a int"),
        ("sleep", {"time_limit": 0}, "time-limit is 0"),
        ((Dice(), {"sides": 2}), {}, "already constructed"),
        ((Dice, {"side": 2}), {}, "did you mean 'sides'"),
    ],
)
def test_a_wrong_call_raises(agents, keywords, message):
    with pytest.raises(UsageError, match=message):
        evaluate(agents, workers=0, **keywords)
