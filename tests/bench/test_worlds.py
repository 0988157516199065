"""Other worlds in the harness: told or not, and known by their files."""

import json

import pytest
import yaml

from helpers import bench, mobal, play
from mobal_bench import evaluate, load, make_agent, verify
from mobal_bench._evaluation import plan
from mobal_gym import Cage2, UsageError
from mobal_gym.cage2 import OFFICIAL, TrainedAttacker, generate_network, write_network
from running import SAMPLES

QUICK = {"episodes": 2, "steps": 10, "workers": 0}


def test_the_robustness_suite_tells_an_agent_what_the_challenge_does():
    robustness, challenge = (plan("ppo", suite, {}, []) for suite in ("robustness", "challenge"))
    assert len(robustness) == 10
    assert len({entry.agent_key for entry in (*robustness, *challenge)}) == 1
    assert robustness[-1].cell.task().model == challenge[0].cell.task().model


@pytest.mark.slow
def test_it_has_a_total_and_its_results_name_both_worlds(tmp_path):
    results = evaluate("decoy-react", suite="robustness", backend="jax", episodes=2, workers=0, out=tmp_path)
    (total,) = load(tmp_path).to_dict()["totals"]
    assert (total["name"], total["total"]) == ("robustness", pytest.approx(sum(each["cost_mean"] for each in results)))
    assert "b_line (hidden), current rules, agents told the default world, 100 steps" in str(results)
    assert "robustness total, agents not told what has changed" in str(results)
    assert "quoted" not in results.to_markdown(quotes=True)


def test_a_users_suite_tells_one_network_and_plays_another(tmp_path):
    assert mobal("network", "--hosts", 13, "--seed", 4, "--out", tmp_path / "a.yaml").returncode == 0
    (tmp_path / "suite.toml").write_text('scenario_file = "a.yaml"\ngreen = true\ntold = { scenario_file = "a.yaml" }')
    (entry,) = plan("sleep", tmp_path / "suite.toml", {}, [])
    assert (entry.cell.task().model.habits.green, entry.cell.true_model().habits.green) == (False, True)
    assert entry.cell.task().model.network == generate_network(13, 4)
    with pytest.raises(UsageError, match="other spaces"):
        plan("sleep", None, {"scenario_file": write_network(generate_network(9), tmp_path / "b.yaml"), "told": {}}, [])


def test_a_hidden_attacker_stays_hidden_in_a_told_world():
    def told(**settings):
        return plan("sleep", None, {"backend": "cyborg"} | settings, [])[0].cell.task()

    assert told(hide_attacker=True, told={"green": True}).attacker is None
    assert told(attacker="meander", told={"green": True}).attacker == "b_line"
    assert (told(told={"theta": 0.5}).model.theta == 0.5).all()


@pytest.mark.parametrize("shuffled", ["hosts", "actions"])
def test_a_told_network_must_number_things_alike(tmp_path, shuffled):
    file = write_network(OFFICIAL, tmp_path / "network.yaml")
    document = yaml.safe_load(file.read_text())
    if shuffled == "hosts":
        document["Hosts"] = dict(reversed(document["Hosts"].items()))
    else:
        document["Agents"]["Blue"]["actions"].reverse()
    file.write_text(yaml.safe_dump(document, sort_keys=False))
    with pytest.raises(UsageError, match="in another order"):
        plan("sleep", None, {"scenario_file": file, "told": {}}, [])
    assert plan("sleep", None, {"scenario_file": write_network(generate_network(13, 1), file), "told": {}}, [])


@pytest.mark.parametrize(("body", "cause"), [("1 / 0", "ZeroDivisionError"), ("pass", "returned None")])
def test_an_attackers_fault_gives_no_score_and_is_not_the_defenders(tmp_path, body, cause):
    (tmp_path / "red.py").write_text(f"class Red:\n def get_action(self, seen, space): {body}")
    (result,) = evaluate("sleep", attacker=f"{tmp_path}/red.py:Red", backend="cyborg", **QUICK)
    assert result["status"] == "failed"
    assert all(words in result["error"] for words in ("not the defender's", "red.py:Red", cause))
    with pytest.raises(UsageError, match="defines no 'Rad'"):
        plan("sleep", None, {"attacker": f"{tmp_path}/red.py:Rad", "backend": "cyborg"}, [])


@pytest.mark.slow
def test_a_network_is_known_by_its_contents(tmp_path):
    for seed in (0, 1):
        file = write_network(generate_network(9, seed), tmp_path / "network.yaml")
        evaluate("decoy-react", scenario_file=file, seed=seed, out=tmp_path / str(seed), **QUICK)
    assert str(load(tmp_path)).count("contents") == 2
    assert verify(tmp_path / "1")
    with pytest.raises(UsageError, match="other contents of"):
        evaluate("decoy-react", scenario_file=file, seed=0, out=tmp_path / "0", **QUICK)


@pytest.mark.slow
def test_your_own_attacker_is_hidden_from_agents_and_needs_trust_to_be_played_again(tmp_path):
    (tmp_path / "red.py").write_text("from CybORG.Agents import RedMeanderAgent as Mine")
    run = ("--attacker", "red.py:Mine", "--backend", "cyborg", "--agent", "cardiff", "--episodes", 1, "--out", "run")
    assert bench(*run, cwd=tmp_path)[0]["hide_attacker"]
    with pytest.raises(UsageError, match="--trust"):
        verify(tmp_path / "run")
    assert verify(tmp_path / "run", trust=True)


def test_a_new_setting_takes_no_option_from_a_users_agent():
    assert make_agent(f"{SAMPLES}:Dice", pause=2.5).pause == 2.5


def test_agents_tied_to_the_official_network_say_so(tmp_path):
    file = write_network(generate_network(9), tmp_path / "network.yaml")
    with pytest.raises(UsageError, match="tied to the official network"):
        make_agent("cardiff", scenario_file=file)
    with pytest.raises(UsageError, match=f"mobal train ppo .* --green --scenario-file {file}"):
        make_agent("ppo", scenario_file=file, green=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mobal", "mobal-plus", "pomcp", "c-pomcp", "decoy-react", "react-restore"])
def test_each_agent_defends_a_generated_world(tmp_path, name):
    file = write_network(generate_network(18, 2), tmp_path / "network.yaml")
    world = {"scenario_file": file, "green": True, "delay": 1, "pause": 0.1, "exploit_choice": "uniform"}
    costs = [
        [play(agent, Cage2(**world), seed, 50) for seed in range(4)]
        for agent in (make_agent(name, **world), make_agent("sleep", **world))
    ]
    assert sum(costs[0]) < sum(costs[1]) / 4


def test_a_network_and_an_attacker_may_be_objects_and_the_run_stores_them(tmp_path):
    network, call = generate_network(9, 1), {"episodes": 2, "steps": 10, "workers": 0}
    by_file = evaluate("random", scenario_file=write_network(network, tmp_path / "own.yaml"), **call)[0]
    for seed, out in ((0, "run"), (0, "run"), (1, "other")):
        evaluate("random", scenario_file=network, seed=seed, out=tmp_path / out, **call)
    assert evaluate("random", scenario_file=network, **call)[0]["costs"] == by_file["costs"]
    assert [each["costs"] for each in load(tmp_path / "run")] == [by_file["costs"]]
    assert str(load(tmp_path / "run", tmp_path / "other")).count("CAGE-2") == 1
    assert verify((tmp_path / "run").rename(tmp_path / "moved")).confirmed == 2
    evaluate("random", scenario_file=network, out=tmp_path / "moved", **call)
    assert len(json.loads((tmp_path / "moved/manifest.json").read_text())["entries"]) == 1
    assert make_agent("decoy-react", scenario_file=network)

    attacker = TrainedAttacker.load("vs_cardiff")
    named, given = evaluate("sleep", attacker=["vs_cardiff", attacker], **call)
    assert named["costs"] == given["costs"]
