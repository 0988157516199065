"""An ordinary Gymnasium environment is scored and trained on, by its id, by a function or as an object."""

import json
import re
import shlex
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

import mobal_bench
from helpers import bench, mobal
from mobal_bench import ProblemFamily, evaluate, make_agent, verify
from mobal_bench._tasks.cell import make_cell
from mobal_gym import Model, UsageError

CART_POLE = "gymnasium:CartPole-v1"
OWN = """
import gymnasium, numpy as np

class Coin(gymnasium.Env):
    observation_space = gymnasium.spaces.Dict({"seen": gymnasium.spaces.Discrete(2)})
    action_space = gymnasium.spaces.MultiDiscrete([2, 3])
    def __init__(self): self.bias = np.random.random()
    def reset(self, seed=None, options=None): return {"seen": 0}, {}
    def step(self, action):
        return {"seen": 1}, self.bias + np.random.random() + action[1] + self.action_space.sample()[1], False, False, {}

gymnasium.register("Coin-v0", Coin, max_episode_steps=4, disable_env_checker=True)
"""
SMALL = {"envs": 4, "minibatches": 2, "hidden": 16, "episode_steps": 100, "updates_per_checkpoint": 5}


class Balances:
    def reset(self, seed):
        pass

    def act(self, observation):
        return int(observation[2] + 0.02 * observation[3] > 0)


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def by_hand(env_id, agent, episodes, env=None):
    env, cell, costs = env or gymnasium.make(env_id), make_cell(f"gymnasium:{env_id}"), []
    for episode in range(episodes):
        env_seed, agent_seed = cell.seeds(episode)
        (observation, _), over = env.reset(seed=env_seed % 2**32), False
        agent.reset(agent_seed)
        costs.append(0)
        while not over:
            observation, reward, terminated, truncated, _ = env.step(agent.act(observation))
            costs[-1], over = costs[-1] - reward, terminated or truncated
    return costs


@pytest.mark.parametrize(
    "env",
    [CART_POLE, "Gymnasium:CartPole-v1", lambda: gymnasium.make("CartPole-v1"), gymnasium.make("CartPole-v1")],
    ids=["id", "other case", "function", "object"],
)
def test_costs_are_minus_the_returns_of_a_plain_loop_with_the_envs_own_limit(env):
    (result,) = evaluate(Balances, env=env, episodes=3, workers=1)
    assert (result["steps"], result["backend"]) == (500, "gymnasium")
    assert result["costs"] == by_hand("CartPole-v1", Balances(), 3)


@pytest.mark.parametrize("env_id", ["FrozenLake-v1", "Blackjack-v1"])
def test_a_run_resumes_and_is_verified_and_replayed(env_id):
    call = ("--env", f"gymnasium:{env_id}", "--out", "run", "--workers", 0)
    bench(*call, "--episodes", 5)
    (result,) = bench(*call, "--episodes", 30)
    assert result["costs"] == by_hand(env_id, make_agent("random", env=f"gymnasium:{env_id}"), 30)
    assert verify("run").confirmed == 30
    assert "Step 1" in mobal("replay", "run").stdout


@pytest.mark.parametrize("env", ["own_env.py:Coin", "gymnasium:own_env:Coin-v0"])
def test_an_env_that_draws_from_a_global_generator_is_fixed_by_the_seed_and_its_code_needs_trust(env):
    Path("own_env.py").write_text(OWN)
    (result,) = evaluate("random", env=env, steps=4, episodes=2, workers=1, out="run")
    assert result["env_identity"]
    assert verify("run", trust=True).confirmed == 2
    with pytest.raises(UsageError, match="--trust"):
        verify("run")


@pytest.mark.parametrize("agent", ["mobal", "mobal-plus", "pomcp", lambda task: task.model.step])
def test_an_agent_that_needs_a_model_is_refused_with_that_reason(agent):
    with pytest.raises(UsageError, match="needs a model"):
        evaluate(agent, env=CART_POLE, workers=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("bench --env gymnasium:Pendulum-v1", "plays only Discrete"),
        ("bench --env CartPole-v1", f"give {CART_POLE}"),
        ("bench --env gymnasium:Nothing-v0", "gymnasium:MODULE:Nothing-v0"),
        (f"bench --env {CART_POLE} --scenario misspecified", "use scenario known"),
        (f"bench --env {CART_POLE} --agent ppo", f"mobal train ppo --env {CART_POLE}"),
        (f"train recurrent-ppo --env {CART_POLE}", "train ppo, which needs none"),
        ("train ppo --env gymnasium:Blackjack-v1", "all parts in one array"),
    ],
)
def test_a_wrong_call_names_the_fix(call, message):
    finished = mobal(*call.split())
    assert (finished.returncode, message in finished.stderr) == (2, True), finished.stderr


def test_a_decisions_time_is_over_the_steps_that_were_played():
    (result,) = evaluate("random", env=CART_POLE, episodes=1, workers=0, out="run")
    record = json.loads(Path("run/episodes.jsonl").read_text())
    assert result["online_seconds_per_step"] == record["online_seconds"] / -result["cost_mean"]


def test_an_illegal_action_is_named():
    agent = Balances()
    agent.act = lambda observation: 2
    assert "illegal action at step 0" in evaluate(agent, env=CART_POLE, workers=0)[0]["error"]


@pytest.mark.slow
def test_ppo_learns_cart_pole_and_the_offered_command_scores_it():
    options = [f"--option={name}={value}" for name, value in SMALL.items()]
    offered = mobal("train", "ppo", "--env", CART_POLE, "--steps", 12_000, *options).stdout
    flags = shlex.split(re.search("`mobal bench (.*)`", offered)[1])
    trained, untrained = bench(*flags, "--agent", "random", "--episodes", 20, "--workers", 0)
    assert trained["cost_mean"] < 2 * untrained["cost_mean"] < 0


def seen_as(kind):
    space, change = {
        "MlpPolicy": (None, lambda seen: seen),
        "MultiInputPolicy": (spaces.Dict(pole=spaces.Box(-9, 9, (4,))), lambda seen: {"pole": seen}),
        "CnnPolicy": (
            spaces.Box(0, 255, (36, 36, 1), np.uint8),
            lambda seen: np.uint8(np.resize(seen + 9, (36, 36, 1))),
        ),
    }[kind]
    return gymnasium.wrappers.TransformObservation(gymnasium.make("CartPole-v1"), change, space)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["MlpPolicy", "MultiInputPolicy", "CnnPolicy"])
def test_a_saved_model_plays_as_its_library_plays_it(kind):
    from stable_baselines3 import PPO

    model = PPO(kind, seen_as(kind), seed=0, device="cpu")
    model.save("model.zip")
    agent = Balances()
    agent.act = lambda observation: model.predict(observation, deterministic=True)[0]
    (result,) = evaluate(("model.zip", {"deterministic": True}), env=seen_as(kind), episodes=3, workers=0)
    assert result["costs"] == by_hand("CartPole-v1", agent, 3, seen_as(kind))


class StandIn(Model):
    observation_space, action_space = gymnasium.make("CartPole-v1").observation_space, spaces.Discrete(2)

    def reset(self, key):
        raise NotImplementedError

    step = reset


class NoModel(ProblemFamily):
    def model(self, settings):
        return StandIn()

    def has_model(self, settings):
        return False

    def env(self, settings, backend):
        return gymnasium.make("CartPole-v1")


@pytest.mark.slow
def test_ppo_trains_on_a_family_whose_model_is_a_stand_in_and_leaves_the_generators():
    before = np.random.get_state()[1].copy()
    (policy,) = mobal_bench.train("ppo", "out", env=NoModel, steps=400, options=SMALL, workers=0)
    assert (np.random.get_state()[1] == before).all()
    assert evaluate(("ppo", {"weights": policy}), env=NoModel, episodes=2, workers=0)[0]["cost_mean"] < -5
