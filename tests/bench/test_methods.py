"""A method is several training runs: one row, which is stored, grows, and can be put together afterwards."""

import csv
import io
import json
import shutil
import threading

import numpy as np
import pytest
from scipy import stats

import mobal_bench
from helpers import ROOT
from mobal_bench import load, verify
from mobal_bench._cli import main
from mobal_bench._cli.arguments import parse
from mobal_bench._cli.commands import given_agents
from mobal_bench._evaluation import plan
from mobal_gym import UsageError
from release_facts import FIRST

TASK = {"env": "recovery", "components": 1, "steps": 6, "episodes": 8, "workers": 0}
READER = """
from pathlib import Path
import numpy as np

class Agent:
    def reset(self, seed):
        self.rng, self.rate = np.random.default_rng(seed), float(Path(__file__).with_name("rate.txt").read_text())

    def act(self, observation):
        return np.array([self.rng.random() < self.rate], np.int8)
"""


class Blocker:
    def __init__(self, rate):
        self.rate = rate

    def reset(self, seed):
        self.rng = np.random.default_rng(seed)

    def act(self, observation):
        return np.array([self.rng.random() < 1 / (1 / self.rate)], np.int8)


def evaluate(agents, **settings):
    return mobal_bench.evaluate(agents, **TASK | settings)


def runs(*rates):
    return [Blocker(rate) for rate in rates]


def rows(results, **options):
    return list(csv.DictReader(io.StringIO(results.to_csv(**options))))


def readers(folder, *rates):
    for number, rate in enumerate(rates):
        (folder / f"seed{number}").mkdir()
        (folder / f"seed{number}/agent.py").write_text(READER)
        (folder / f"seed{number}/rate.txt").write_text(str(rate))
    return [f"{folder}/seed{number}/agent.py:Agent" for number in range(len(rates))]


def test_a_list_under_one_label_is_one_row_with_an_interval_over_its_runs():
    results = evaluate(
        {"mine": [Blocker(0.1), (lambda task, rate: Blocker(rate), {"rate": 0.9}), "random"], "rule": "sleep"}
    )
    assert [(each["agent"], each["training_run"]) for each in results] == [
        *(("mine", number) for number in range(3)),
        ("rule", None),
    ]
    assert results[0]["costs"] == evaluate(Blocker(0.1))[0]["costs"]
    means = [each["cost_mean"] for each in results[:3]]
    (method,) = json.loads(results.to_json())["methods"]
    assert (method["agent"], method["runs"], method["env"], method["steps"]) == ("mine", 3, "recovery", 6)
    assert (method["cost_mean"], method["run_costs"]) == (pytest.approx(np.mean(means)), pytest.approx(means))
    low, high = stats.ttest_1samp(means, 0).confidence_interval()
    assert method["cost_ci95"][0] <= low + 1e-9 < high - 1e-9 <= method["cost_ci95"][1]
    assert sorted((row["agent"], row["runs"]) for row in rows(results)) == [("mine", "3"), ("rule", "")]
    assert [float(row["mean"]) for row in rows(results, runs=True)[2:]] == pytest.approx(means)
    assert set(results.to_frame()["training_run"].dropna()) == {0, 1, 2}


def test_flags_and_suite_files_make_methods_too(tmp_path):
    words = "bench --agent sleep --label mine --agent decoy-react --agent random --label mine"
    (tmp_path / "suite.toml").write_text(
        "agents = [{name = 'sleep', label = 'mine'}, 'decoy-react', {name = 'random', label = 'mine'}]"
    )
    for entries in (
        plan(given_agents(parse(words.split())), None, {}, []),
        plan(None, tmp_path / "suite.toml", {}, []),
    ):
        assert [entry.agent.key for entry in entries] == [("mine", 0), ("decoy-react", None), ("mine", 1)]


def test_one_agent_twice_is_refused(tmp_path):
    copies = [
        ("ppo", {"weights": str(shutil.copy(FIRST / "policy.npz", tmp_path / name))}) for name in ("a.npz", "b.npz")
    ]
    for twice in (runs(0.5, 0.5), ["sleep", "random", "Sleep"], copies, readers(tmp_path, 0.5, 0.5)):
        with pytest.raises(UsageError, match="listed twice under 'mine'"):
            evaluate({"mine": twice})


@pytest.mark.parametrize(("agents", "message"), [([], "no training run"), ([["sleep"]], "another list")])
def test_a_wrong_list_is_refused(agents, message):
    with pytest.raises(UsageError, match=message):
        evaluate({"mine": agents})


def test_equal_code_with_other_weights_beside_it_is_several_runs(tmp_path):
    results = evaluate({"mine": readers(tmp_path, 0.1, 0.9)}, out=tmp_path / "run")
    assert results.to_dict()["methods"][0]["runs"] == 2
    assert load(tmp_path / "run").to_dict() == results.to_dict()


def test_a_stored_method_grows_from_one_run_in_any_order_and_verifies_and_replays(tmp_path, capsys):
    evaluate({"mine": Blocker(0.1)}, out=tmp_path, episodes=4)
    evaluate({"mine": runs(0.1, 0.5)}, out=tmp_path, episodes=4)
    evaluate({"mine": runs(0.9, 0.5, 0.1)}, out=tmp_path)
    evaluate({"mine": runs(0.5, 0.9, 0.1)}, out=tmp_path, seed=1)
    at_once = evaluate({"mine": runs(0.1, 0.5, 0.9)}, seed=[0, 1])
    assert load(tmp_path).to_dict()["methods"] == at_once.to_dict()["methods"]
    assert len((tmp_path / "episodes.jsonl").read_text().splitlines()) == verify(tmp_path).confirmed == 48
    assert main(["replay", str(tmp_path), "--training-run", "2"]) == 0
    shown = capsys.readouterr().out
    assert shown.startswith("mine, run 2")
    assert f"total {at_once[2]['costs'][0]:.1f}" in shown.split("Step 6,")[1]
    assert main(["replay", str(tmp_path), "--training-run", "3"]) == 2


def test_a_stored_training_run_is_not_replaced_unnoticed(tmp_path):
    evaluate({"mine": runs(0.1, 0.5)}, out=tmp_path)
    with pytest.raises(UsageError, match="list its stored runs too"):
        evaluate({"mine": runs(0.1, 0.9)}, out=tmp_path)


def test_a_failed_run_leaves_its_method_unranked():
    results = evaluate({"mine": runs(0.5, 0)})
    assert results.failures["mine"].startswith("run 1: ")
    assert [row["status"] for row in rows(results)] == ["unranked"]
    assert results.to_dict()["methods"] == []


def test_runs_stored_apart_are_grouped_saved_and_loaded_again(tmp_path):
    for label, rate, episodes in [("seed0", 0.1, 8), ("seed1", 0.5, 4), ("seed1 again", 0.5, 6), ("other", 0.9, 8)]:
        evaluate({label: Blocker(rate)}, out=tmp_path / "runs" / label, episodes=episodes)
    saved = tmp_path / "grouped.json"
    assert main(["report", str(tmp_path / "runs"), "--group", "mine=seed*", "--json", str(saved)]) == 0
    (method,) = json.loads(saved.read_text())["methods"]
    means = [load(tmp_path / "runs" / label)[0]["cost_mean"] for label in ("seed0", "seed1 again")]
    assert (method["runs"], method["episodes"], method["cost_mean"]) == (2, 6, pytest.approx(np.mean(means)))
    assert load(saved).to_dict()["methods"] == load(saved, saved).to_dict()["methods"] == [method]
    assert load(saved, group={"mine": "other"}).to_dict()["methods"][0]["runs"] == 3
    for group, message in [
        ({"mine": "sed*"}, "no stored label matches"),
        ({"a": "seed0", "b": "seed*"}, "in the groups 'a' and 'b'"),
        ({"mine": 3}, "as text"),
        ("mine=seed*", "give a dictionary"),
    ]:
        with pytest.raises(UsageError, match=message):
            load(tmp_path / "runs", group=group)


def test_a_total_of_a_method_is_the_mean_of_its_runs_totals():
    file = ROOT / "benchmarks/results/robustness-others.json"
    totals = {each["agent"]: each["total"] for each in json.loads(file.read_text())["totals"]}
    *tasks, total = load(file, group={"all": "*"}).to_dict()["methods"]
    assert (total["total"], total["runs"], len(tasks)) == ("robustness", len(totals), 10)
    assert sorted(total["run_costs"]) == pytest.approx(sorted(totals.values()))
    assert total["cost_mean"] == pytest.approx(sum(task["cost_mean"] for task in tasks))
    assert total["cost_ci95"][0] <= stats.ttest_1samp(list(totals.values()), 0).confidence_interval().low


def test_only_a_single_agent_that_was_trained_gets_the_note_on_the_luck_of_training(tmp_path):
    scripted, learned = readers(tmp_path, 0.2, 0.4)
    (tmp_path / "seed1/agent.py").write_text(READER.replace("rate.txt", "rate.pt"))
    (tmp_path / "seed1/rate.txt").rename(tmp_path / "seed1/rate.pt")
    trained = {"policy": ("ppo", {"weights": str(FIRST / "policy.npz")}), "learned": learned}
    others = {"object": Blocker(0.3), "scripted": scripted, "rule": "sleep", "alone": runs(0.6), "many": runs(0.1, 0.9)}
    results = evaluate(trained | others)
    models = [results[2] | {"agent": name, "name": name} for name in ("model.zip", "<RecurrentPPO 1f>")]
    text = mobal_bench.Results([*results, *models], {}).to_markdown().replace("\\", "")
    (caution,) = (line for line in text.splitlines() if "luck of training" in line)
    assert set(caution.rstrip(".").split(" for ")[1].split(", ")) == {*trained, "model.zip", "<RecurrentPPO 1f>"}


@pytest.mark.slow
def test_workers_play_each_training_run_with_its_own_files(tmp_path):
    agents = readers(tmp_path, 0.1, 0.9)
    in_workers = evaluate({"mine": agents}, workers=1, out=tmp_path / "run").to_dict()["methods"]
    assert in_workers == evaluate({"mine": agents}, out=tmp_path / "run").to_dict()["methods"]
    assert in_workers[0]["run_costs"] == [evaluate(agent)[0]["cost_mean"] for agent in agents]
    (tmp_path / "seed1/rate.txt").write_text("0.8")
    with pytest.raises(UsageError, match=r"other contents of .*seed1/rate\.txt"):
        evaluate({"mine": agents}, out=tmp_path / "run")


def test_an_agent_without_a_label_joins_no_method():
    labelled = ["bench", "--agent", "alert-threshold", "--label", "random", "--agent", "random"]
    with pytest.raises(UsageError, match="listed twice"):
        evaluate(given_agents(parse(labelled)))
    assert evaluate(given_agents(parse([*labelled, "--label", "random"]))).to_dict()["methods"][0]["runs"] == 2


def test_an_object_without_a_lasting_identity_is_still_one_run(tmp_path):
    def opaque(*rates):
        agents = runs(*rates)
        for agent in agents:
            agent.lock = threading.Lock()
        return {"mine": agents}

    evaluate(opaque(0.1, 0.5), out=tmp_path / "short")
    evaluate(opaque(0.1, 0.5), out=tmp_path / "long", episodes=12)
    assert load(tmp_path).to_dict()["methods"][0]["runs"] == 2
    with pytest.raises(UsageError, match="listed twice"):
        evaluate(opaque(0.1, 0.1))


def test_results_of_a_release_stay_in_their_method_when_stored_again(tmp_path):
    grouped = load(ROOT / "benchmarks/results/robustness-others.json", group={"mine": "*pomcp"})
    (tmp_path / "grouped.json").write_text(grouped.to_json())
    assert load(tmp_path / "grouped.json").to_dict()["methods"] == grouped.to_dict()["methods"] != []
