"""Saved models against their own library's `evaluate_policy`, action for action."""

import zipfile

import gymnasium
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3
import torch
from sb3_contrib.common.maskable.evaluation import evaluate_policy as evaluate_masked
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecFrameStack, VecMonitor, VecNormalize

from mobal_bench import evaluate, make_agent
from mobal_gym import UsageError
from mobal_gym.sb3 import SB3VecEnv

STEPS = 15
ROLLOUT = {"n_steps": 30, "batch_size": 30}
SETTINGS = {
    **dict.fromkeys(("PPO", "RecurrentPPO", "MaskablePPO", "TRPO"), ROLLOUT),
    **{name: {"buffer_size": 50, "exploration_final_eps": 0.5} for name in ("DQN", "QRDQN")},
    "A2C": {},
}


class Recorder(gymnasium.vector.VectorWrapper):
    def reset(self, **arguments):
        self.steps, (self.seen, info) = [], super().reset(**arguments)
        return self.seen, info

    def step(self, actions):
        self.steps.append((self.seen[0], actions[0]))
        self.seen, *rest = super().step(actions)
        return self.seen, *rest


def trained(name, layers=(), env="Cage2", **options):
    """A model with wild weights, so that its actions depend on all that it is fed."""
    torch.set_num_threads(1)
    recorder = Recorder(
        gymnasium.make_vec(f"mobal/{env}-v0", max_episode_steps=STEPS, autoreset_mode="SameStep", **options)
    )
    envs = VecMonitor(SB3VecEnv(recorder))
    for layer in layers:
        envs = layer(envs)
    algorithm = getattr(stable_baselines3, name, None) or getattr(sb3_contrib, name)
    model = algorithm("MlpLstmPolicy" if name == "RecurrentPPO" else "MlpPolicy", envs, seed=0, **SETTINGS[name]).learn(
        40
    )
    for weights in model.policy.parameters():
        torch.nn.init.normal_(weights, std=1.0 if weights.ndim > 1 else 0.01)
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = False
    return model, recorder


def assert_plays_alike(agent, model, recorder):
    (evaluate_masked if isinstance(model, sb3_contrib.MaskablePPO) else evaluate_policy)(model, model.env, 3)
    assert len({str(action) for _, action in recorder.steps}) > 2
    for step, (seen, action) in enumerate(recorder.steps):
        if step % STEPS == 0:
            agent.reset(0)
        np.testing.assert_array_equal(agent.act(seen.astype(np.int8)), action)
    seen, actions = (np.array(each) for each in zip(*recorder.steps[-3 * STEPS :], strict=True))
    agent.reset_batch([0, 1, 2])
    for step in range(STEPS):
        np.testing.assert_array_equal(agent.act_batch(seen[step::STEPS].astype(np.int8)), actions[step::STEPS])


def stack(envs):
    return VecFrameStack(envs, 3)


@pytest.mark.parametrize("name", SETTINGS)
@pytest.mark.slow
def test_each_algorithm(name, tmp_path):
    model, recorder = trained(name)
    model.save(tmp_path / "model.zip")
    greedy = {} if "DQN" in name else {"deterministic": True}
    assert_plays_alike(make_agent(tmp_path / "model.zip", **greedy), model, recorder)
    assert_plays_alike(make_agent(model, **greedy), model, recorder)


@pytest.mark.parametrize("env", ["Cage2", "Recovery"])
@pytest.mark.parametrize("layers", [[stack], [VecNormalize], [stack, VecNormalize], [VecNormalize, stack]], ids=len)
@pytest.mark.slow
def test_behind_stacking_and_normalisation(env, layers, tmp_path):
    model, recorder = trained("PPO", layers, env, float_observations=True)
    model.save(tmp_path / "model.zip")
    options = {"env": env, "deterministic": True}
    assert_plays_alike(make_agent(model, **options), model, recorder)
    if VecNormalize in layers:
        with pytest.raises(UsageError, match=r"normalised.*vecnormalize=FILE"):
            make_agent(tmp_path / "model.zip", **options)
        model.get_vec_normalize_env().save(tmp_path / "statistics.pkl")
        options["vecnormalize"] = tmp_path / "statistics.pkl"
    assert_plays_alike(make_agent(tmp_path / "model.zip", **options), model, recorder)


def test_only_a_model_that_does_not_sample_gets_batches():
    model, _ = trained("PPO")
    sampling, greedy = evaluate([model, (model, {"deterministic": True})], episodes=3, steps=5, workers=0)
    assert (sampling["batch"], greedy["batch"]) == (1, 50)


@pytest.mark.slow
def test_a_model_in_memory_gets_the_episodes_of_its_file(tmp_path):
    model, _ = trained("RecurrentPPO", [lambda envs: VecNormalize(envs, norm_obs=False)])
    model.save(tmp_path / "model.zip")
    in_memory, saved = evaluate([model, tmp_path / "model.zip"], episodes=2, steps=20, workers=1)
    assert in_memory["costs"] == saved["costs"] != [None, None]


def test_another_pythons_schedules_are_not_run_and_its_classes_are_refused(tmp_path):
    model, _ = trained("PPO")
    model.lr_schedule = lambda left: 0.1

    def saved_elsewhere():
        model.save(tmp_path / "here.zip")
        with zipfile.ZipFile(tmp_path / "here.zip") as old, zipfile.ZipFile(tmp_path / "model.zip", "w") as new:
            for name in old.namelist():
                new.writestr(name, b"- Python: 3.7.1" if name == "system_info.txt" else old.read(name))
        return tmp_path / "model.zip"

    assert make_agent(saved_elsewhere()).act(np.zeros(52)) in range(145)
    model.policy_kwargs = {"activation_fn": lambda: torch.nn.Tanh()}
    with pytest.raises(UsageError, match=r"code of Python 3\.7"):
        make_agent(saved_elsewhere())


def test_a_model_for_another_env_is_refused():
    with pytest.raises(UsageError, match="choose the env it fits"):
        make_agent(trained("A2C")[0], "recovery")
