"""CAGE-2 submissions against the official protocol, written out on plain CybORG."""

import copy
import json
import random
import sys

import gymnasium
import pytest

from helpers import ROOT, bench, mobal
from mobal_bench import evaluate, make_agent, verify
from mobal_bench._tasks.cell import make_cell
from mobal_gym import UsageError
from mobal_gym.cage2 import simulator
from mobal_gym.cage2.simulator import allow_official_names
from mobal_gym.inputs import imports
from sample_attackers import Straight

FILE = ROOT / "tests/bench/sample_submissions.py"
RED = "mobal/Cage2Red-v0"
TASK = {"backend": "cyborg", "rules": "current", "steps": 30, "episodes": 3}


@pytest.fixture(scope="module")
def samples():
    allow_official_names()
    return imports.module_of(f"{FILE}:")


def official_costs(begin, step):
    from csle_cyborg.agents import B_lineAgent
    from csle_cyborg.main import Main

    cyborg, costs = Main(simulator.scenario(), "sim", agents={"Red": B_lineAgent}), []
    for episode in range(3):
        observation = begin(cyborg, make_cell(**TASK).seeds(episode)[0])
        costs.append(0)
        for _ in range(30):
            observation = step(observation)
            costs[-1] -= cyborg.get_rewards()["Blue"]
    return pytest.approx(costs)


@pytest.mark.parametrize("wrapper", ["OwnTable", "Draws"])
def test_a_wrapper_is_used_but_has_no_say_in_the_score(samples, wrapper, tmp_path):
    wrapped = []

    def begin(cyborg, seed):
        wrapped[:] = [samples.OwnTable(cyborg)]
        random.seed(seed)
        return wrapped[0].env.reset()[15]

    expected = official_costs(begin, lambda seen: wrapped[0].step(samples.Echo().get_action(seen, 2))[0])
    (result,) = evaluate((f"{FILE}:Echo", {"wrap": f"{FILE}:{wrapper}"}), workers=0, out=tmp_path, **TASK)
    assert result["costs"] == expected
    assert verify(tmp_path)


def test_a_raw_agent_gets_dictionaries_and_returns_objects(samples):
    simulators = []

    def begin(cyborg, seed):
        simulators[:] = [cyborg]
        random.seed(seed)
        return cyborg.reset("Blue").observation

    def step(seen):
        return (
            simulators[0]
            .step("Blue", samples.Raw().get_action(seen, simulators[0].get_action_space("Blue")))
            .observation
        )

    assert evaluate(f"{FILE}:Raw", workers=0, **TASK)[0]["costs"] == official_costs(begin, step)


@pytest.mark.parametrize("wrapper", ["Twice", "Never", "Restarts"])
def test_a_wrapper_that_bends_the_episode_gets_no_score(wrapper):
    (result,) = evaluate((f"{FILE}:Echo", {"wrap": f"{FILE}:{wrapper}"}), workers=0, **TASK)
    assert result["cost_mean"] is None
    assert "the wrapper" in result["error"]


@pytest.mark.parametrize("agent", [f"{FILE}:Raw", (f"{FILE}:Echo", {"wrap": f"{FILE}:OwnTable"})])
def test_the_twin_refuses_what_needs_the_simulator(agent):
    with pytest.raises(UsageError, match="--backend cyborg"):
        evaluate(agent, episodes=1, workers=0)


@pytest.mark.parametrize("backend", ["jax", "cyborg"])
def test_a_plain_wrap_and_a_simulator_of_its_own_run_on_both_backends(backend):
    agent = f"{FILE}:BuildsItsOwn", {"wrap": f"{FILE}:plain"}
    assert evaluate(agent, backend=backend, attacker="sleep", episodes=1, steps=5, workers=0)[0]["costs"] == [5]


def test_the_wrap_in_its_file_is_found_and_the_working_folder_is_importable(tmp_path):
    for folder in ("Agents", "Helpers"):
        (tmp_path / folder).mkdir()
    (tmp_path / "Helpers/parts.py").write_text(FILE.read_text())
    source = "from Helpers.parts import OwnTable as wrap\nclass S:\n    def get_action(self, seen, space): return 1\n"
    (tmp_path / "Agents/blue.py").write_text(source)
    run = ("--agent", "Agents/blue.py:S", "--attacker", "sleep", "--episodes", 1, "--steps", 10, "--backend", "cyborg")
    assert bench(*run, cwd=tmp_path)[0]["costs"] == [10]


@pytest.mark.slow
def test_each_task_gets_a_new_submission_that_plays_in_order(tmp_path):
    (tmp_path / "suite.toml").write_text('attacker = "sleep"\nsteps = 2\nepisodes = 53\nseed = [0, 1]')
    finished = mobal("bench", "--json", "--suite", tmp_path / "suite.toml", "--agent", f"{FILE}:Adapts", "--workers", 1)
    assert [result["costs"] for result in json.loads(finished.stdout)["results"]] == [[2] * 3 + [0] * 50] * 2
    assert finished.stderr.count("ended") == 106


def red_rewards(env, steps=25):
    attacker, (observation, _) = Straight(), env.reset(seed=0)
    attacker.reset(0)
    rewards = []
    for _ in range(steps):
        observation, reward, *_ = env.step(attacker.act(observation))
        rewards.append(reward)
    return rewards


def test_a_raw_agent_defends_in_the_attackers_environment_as_on_the_plain_simulator(samples):
    lent = simulator.LentSimulator(gymnasium.make("mobal/Cage2-v0", backend="cyborg", attacker=Straight).unwrapped)
    lent.begin(0)
    result, expected = lent.cyborg.reset("Blue"), []
    for _ in range(25):
        lent.allow_step()
        result = lent.cyborg.step("Blue", samples.Raw().get_action(result.observation, result.action_space))
        expected.append(-result.reward)
    assert "Restore" in {type(action).__name__ for action in lent.cyborg.environment_controller.actions["Blue"]}
    env = gymnasium.make(RED, defender=make_agent(f"{FILE}:Raw"), backend="cyborg", render_mode="ansi")
    assert red_rewards(env) == red_rewards(env) == expected
    assert "Enterprise2" in env.render()


def test_each_copy_of_the_attackers_environment_has_its_own_raw_agent():
    class Counting:
        steps = 0

        def get_action(self, observation, action_space):
            observation.keys()
            self.steps += 1
            return 0

    envs = gymnasium.make_vec(RED, 2, defender=make_agent(Counting()), backend="cyborg")
    envs.reset(seed=0)
    envs.step([0, 0])
    first, second = (defender.submission for defender in envs.get_attr("defender"))
    assert first is not second
    assert first.steps == second.steps


def test_an_environment_with_a_wrapped_defender_can_be_copied_until_it_plays():
    env = gymnasium.make(RED, defender=make_agent(f"{FILE}:Echo", wrap=f"{FILE}:OwnTable"), backend="cyborg")
    twin = copy.deepcopy(env)
    assert red_rewards(twin) == red_rewards(env) == red_rewards(gymnasium.make(env.spec))
    with pytest.raises(UsageError, match="before its first reset"):
        copy.deepcopy(env)


def test_the_attackers_environment_on_the_twin_names_the_backend_for_a_raw_agent():
    with pytest.raises(UsageError, match="backend='cyborg'"):
        red_rewards(gymnasium.make(RED, defender=make_agent(f"{FILE}:Raw")))


def test_a_package_that_either_player_lacks_is_named_with_what_to_do(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "gym", None)
    (tmp_path / "old_team.py").write_text("import gym")
    name, advice = f"{tmp_path}/old_team.py:Player", "install the package that provides gym"
    assert advice in mobal("bench", "--agent", name, "--episodes", 1, "--workers", 0).stderr
    with pytest.raises(UsageError, match=advice):
        gymnasium.make("mobal/Cage2-v0", attacker=name)
