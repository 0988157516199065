"""`mobal attack`, and attackers of one's own in the harness."""

import json

import numpy as np
import pytest

import mobal_bench
from helpers import ROOT, bench, mobal
from mobal_agents.problems.cage2.attacker_ppo import Learner
from mobal_bench._attack import training_jobs
from mobal_bench._attack.training_env import AttackerTrainingEnv
from mobal_gym import UsageError
from mobal_gym.cage2 import SHIPPED_ATTACKERS, Cage2Game, generate_network, write_network
from running import SAMPLES
from sample_attackers import untrained

ATTACKERS = ROOT / "tests/sample_attackers.py"
SUBMISSIONS = ROOT / "tests/bench/sample_submissions.py"
SMALL = {"steps": 20, "episodes": 5, "budget": 2400}


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """No shipped attacker fits it, which also saves the time that they take."""
    return str(write_network(generate_network(7, 1), tmp_path_factory.mktemp("network") / "network.yaml"))


@pytest.mark.slow
def test_a_class_and_a_file_play_on_both_backends_and_verify_and_replay(tmp_path):
    untrained().save(tmp_path / "attacker.npz")
    attackers = ["--attacker", f"{ATTACKERS}:Straight", "--attacker", "attacker.npz"]
    task = ["--backend", "jax", "--backend", "cyborg", "--episodes", 3, "--steps", 30, "--workers", 1]
    results = bench("--agent", "sleep", *attackers, *task, "--out", "run", cwd=tmp_path)
    assert [result["cost_mean"] > 150 for result in results] == ["Straight" in each["attacker"] for each in results]
    assert all(result["hide_attacker"] and result["env_identity"] for result in results)
    with pytest.raises(UsageError, match="--trust"):
        mobal_bench.verify(tmp_path / "run")
    assert mobal_bench.verify(tmp_path / "run", trust=True).confirmed == 12
    replayed = mobal("replay", "run", "--attacker", "attacker.npz", "--backend", "jax", cwd=tmp_path)
    assert replayed.stdout.count("the attacker") == 30
    untrained(seed=1).save(tmp_path / "attacker.npz")
    with pytest.raises(UsageError, match="not the file that was played"):
        mobal_bench.verify(tmp_path / "run", trust=True)


READS_WEIGHTS = """
class Red:
    def __init__(self):
        self.move = int(open("move.txt").read())

    def reset(self, seed):
        pass

    def act(self, observation):
        return self.move
"""


def test_a_file_that_the_attacker_reads_is_the_tasks_and_not_the_defenders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "red.py").write_text(READS_WEIGHTS)
    results = []
    for move in "01":
        (tmp_path / "move.txt").write_text(move)
        results += mobal_bench.evaluate("sleep", attacker="red.py:Red", episodes=1, steps=2, workers=0)
    assert results[0]["env_identity"] != results[1]["env_identity"]
    assert results[0]["made_of"] == results[1]["made_of"] == {}


@pytest.mark.slow
def test_the_learner_sees_the_episodes_that_were_played():
    learner, training_env = Learner(game := Cage2Game(green=True)), AttackerTrainingEnv(game)
    training_env.begin(learner.start([0]).weights.actor)
    training_env.reset([1, 2, 3])
    rewards = [training_env.step(actions)[1] for actions in np.random.default_rng(0).integers(145, size=(50, 3))]
    samples, costs, _ = learner._replay(*(each[1] for each in training_env.episodes()))
    assert costs.tolist() == [-reward[1] for reward in rewards]
    assert costs.sum() > 0
    assert samples.masks[np.arange(50), samples.moves].all()


@pytest.mark.slow
def test_the_command_finds_a_weakness_that_the_scripts_miss(tmp_path):
    finished = mobal(
        "attack", "--agent", "cardiff", "--budget", 12_000, "--episodes", 20, "--out", "a", "--json", cwd=tmp_path
    )
    assert finished.returncode == 0, finished.stderr
    found = json.loads(finished.stdout)
    assert found == json.loads((tmp_path / "a/attack.json").read_text())
    tried = {each["name"]: each["cost"] for each in found["attackers"]}
    assert set(tried) == {"b_line", "meander", *SHIPPED_ATTACKERS, "trained-1", "trained-2"}
    assert max(tried["b_line"], tried["meander"]) < 30 < 155 < found["worst_cost"]
    assert (found["worst_attacker"], found["backend"]) == (max(tried, key=tried.get), "cyborg")
    assert "lower bound" in found["note"]
    assert next(iter(found["behaviour"]["attacker"])) in found["summary"]
    assert "A typical episode" in (tmp_path / found["replay_file"]).read_text()
    task = ["--attacker", found["attacker_file"], "--backend", "cyborg", "--episodes", 20]
    (again,) = bench("--agent", "cardiff", *task, cwd=tmp_path)
    assert (again["cost_mean"], again["cost_ci95"]) == (found["worst_cost"], found["worst_cost_ci95"])
    moved = (tmp_path / "a").rename(tmp_path / "moved")
    assert mobal_bench.verify(moved).confirmed == 20
    assert [each["cost_mean"] for each in mobal_bench.load(moved)] == [found["worst_cost"]]
    assert {each["seed"] for each in mobal_bench.load(moved / "choosing-jax")} != {found["seed"]}


@pytest.mark.slow
def test_training_from_nothing_beats_the_scripts():
    """No shipped attacker fits crossed links."""
    found = mobal_bench.attack("decoy-react", scenario_file="crossed-links", steps=25, budget=300_000, episodes=50)
    tried = {each["name"]: each["cost"] for each in found.to_dict()["attackers"]}
    assert set(tried) == {"b_line", "meander", "trained-1", "trained-2"}
    assert found.worst_cost_ci95[0] > 1.2 * max(tried["b_line"], tried["meander"])


@pytest.mark.slow
def test_neither_an_interruption_nor_the_workers_change_it(tmp_path, network, monkeypatch):
    def attack(folder, **more):
        found = mobal_bench.attack("random", out=tmp_path / folder, scenario_file=network, **SMALL | more)
        weights = (tmp_path / folder / "training/trained-1.npz").read_bytes()
        return found.worst_cost, found.to_dict()["attackers"], weights

    records, begun = training_jobs.AttackerTraining.records, []

    def interrupted(job, *arguments):
        begun.append(job.name)
        if len(begun) == 8:
            raise KeyboardInterrupt
        return records(job, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(training_jobs.AttackerTraining, "records", interrupted)
        with pytest.raises(KeyboardInterrupt):
            attack("broken", workers=0)
    first = tmp_path / "broken/training/stint-0-0-0.npz"
    written = first.stat().st_mtime_ns
    assert attack("broken", workers=1) == attack("whole", workers=2)
    assert first.stat().st_mtime_ns == written
    with pytest.raises(UsageError, match="holds an attack with seed 0, not 1"):
        attack("whole", seed=1)
    with pytest.raises(UsageError, match="holds an attack on random"):
        mobal_bench.attack("sleep", out=tmp_path / "whole", scenario_file=network, **SMALL)


@pytest.mark.slow
def test_a_defender_that_needs_cyborg_gets_the_shipped_attackers():
    found = mobal_bench.attack((f"{SUBMISSIONS}:Echo", {"wrap": f"{SUBMISSIONS}:OwnTable"}), **SMALL)
    document = found.to_dict()
    assert (document["trained"], document["choosing_backend"]) == (False, "cyborg")
    assert {each["name"] for each in document["attackers"]} == {"b_line", "meander", *SHIPPED_ATTACKERS}
    assert "can play only on CybORG" in str(found)


@pytest.mark.slow
def test_a_built_in_defender_plays_the_attackers_training_in_batches(monkeypatch):
    monkeypatch.delattr(training_jobs, "OneAtATime")
    assert mobal_bench.attack("ppo", **SMALL, backend="jax", workers=0).to_dict()["budget"] == SMALL["budget"]


@pytest.mark.slow
def test_a_defender_that_fails_gets_no_score():
    finished = mobal("attack", "--agent", f"{SAMPLES}:Raises", "--budget", 1200, "--workers", 1)
    assert (finished.returncode, finished.stdout) == (1, "")
    assert "Raises failed: in episode 2" in finished.stderr
    assert finished.stderr.count("Traceback") == 1  # It is not tried against the other attackers.


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ({"budget": 100}, "give at least 1,200"),
        ({"budget": -1}, "whole number"),
        ({"steps": 5000}, "up to 1,000 steps"),
        ({"attacker": "meander"}, "leave attacker out"),
        ({"env": "recovery"}, "only CAGE-2"),
        ({"rules": ["current", "leaderboard"]}, "one task"),
        ({"agent": ["sleep", "random"]}, "one defender"),
        ({"out": ROOT / "tests"}, "holds no attack"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_wrong_call_is_refused(call, cause):
    with pytest.raises(UsageError, match=cause):
        mobal_bench.attack(**{"agent": "sleep"} | call)
