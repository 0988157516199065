"""Trains PPO and CARDIFF with Stable-Baselines3 on the model that the scenario allows. Needs the `train` extra."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO as SB3PPO
from stable_baselines3.common.logger import configure
from stable_baselines3.common.utils import ConstantSchedule
from stable_baselines3.common.vec_env import VecNormalize

from mobal_agents import JaxAgent, Task
from mobal_baselines import _policy
from mobal_baselines._cage2.cardiff import OPENING, Cardiff, CardiffView, official_model
from mobal_baselines._policy import Layers
from mobal_baselines._ppo import PPO
from mobal_gym import ModelVectorEnv
from mobal_gym.sb3 import SB3VecEnv

_ENVS, _EPISODE_STEPS = 200, 100
STEPS_PER_UPDATE = _ENVS * _EPISODE_STEPS
_STEPS_PER_CHECKPOINT = 10 * STEPS_PER_UPDATE
_SELECTION_EPISODES = 1000
_LEARNING_RATE, _ENTROPY = 2e-3, 0.01


def _learner(method: str, task: Task, seed: int) -> tuple[SB3PPO, VecNormalize]:
    model, steps = task.model, _EPISODE_STEPS
    if method == "cardiff":
        model, steps = CardiffView(official_model(task)), steps - len(OPENING)
    envs = VecNormalize(SB3VecEnv(ModelVectorEnv(model, _ENVS, steps)), norm_obs=False)
    learner = SB3PPO(
        "MlpPolicy",
        envs,
        n_steps=_EPISODE_STEPS,
        batch_size=STEPS_PER_UPDATE // 10,
        n_epochs=6 if method == "cardiff" else 4,
        gae_lambda=0.9,
        policy_kwargs={"activation_fn": torch.nn.ReLU if method == "cardiff" else torch.nn.Tanh},
        seed=seed,
        device="cpu",
    )
    return learner, envs


def actor_layers(learner: SB3PPO) -> Layers:
    modules = [*learner.policy.mlp_extractor.policy_net, learner.policy.action_net]
    linear = [module for module in modules if isinstance(module, torch.nn.Linear)]
    return [(each.weight.detach().numpy().T.copy(), each.bias.detach().numpy().copy()) for each in linear]


def _score(player: JaxAgent, layers: Layers, envs: ModelVectorEnv, seed: int) -> float:
    """The mean cost as the policy will really play, in the training model: the true one may be hidden."""
    player.params = dict.fromkeys(player.params, layers) if isinstance(player, Cardiff) else layers
    observations, _ = envs.reset(seed=seed)
    player.reset(range(envs.num_envs))
    total = 0.0
    for _ in range(_EPISODE_STEPS):
        observations, rewards, *_ = envs.step(player.act(observations))
        total -= rewards.mean()
    return float(total)


def _snapshot(learner: SB3PPO, envs: VecNormalize) -> dict[str, Any]:
    """Everything to resume from, as plain arrays: Stable-Baselines3's own files are pickles."""
    arrays = {f"policy/{name}": value.numpy() for name, value in learner.policy.state_dict().items()}
    for number, moments in learner.policy.optimizer.state_dict()["state"].items():
        arrays |= {f"optimizer/{number}/{name}": value.numpy() for name, value in moments.items()}
    return arrays | {"returns": np.array([envs.ret_rms.mean, envs.ret_rms.var, envs.ret_rms.count])}


def _resume(learner: SB3PPO, envs: VecNormalize, arrays: dict[str, np.ndarray]) -> None:
    learner.policy.load_state_dict(
        {name: torch.tensor(arrays[f"policy/{name}"]) for name in learner.policy.state_dict()}
    )
    optimizer = learner.policy.optimizer.state_dict()
    for key, value in arrays.items():
        if key.startswith("optimizer/"):
            _, number, name = key.split("/")
            optimizer["state"].setdefault(int(number), {})[name] = torch.tensor(value)
    learner.policy.optimizer.load_state_dict(optimizer)
    envs.ret_rms.mean, envs.ret_rms.var, envs.ret_rms.count = arrays["returns"]


def train(method: str, task: Task, out: Path, steps: int, seed: int, progress: Callable[[int, float], None]) -> Path:
    """Train into `out`, resuming from its checkpoint, and return the best policy's file.

    `progress` gets the steps so far and the best cost. Each stretch between checkpoints has a seed of its own, so
    a resumed run ends exactly as an unbroken one.
    """
    torch.set_num_threads(1)  # The networks are too small to gain from more, and results then repeat anywhere.
    record, arrays = _policy.resume(out, method, task, steps, seed)
    checkpoint, result = out / _policy.CHECKPOINT, out / _policy.POLICY
    learner, envs = _learner(method, task, seed)
    best = actor_layers(learner)
    player = Cardiff(task, _layers=best) if method == "cardiff" else PPO(task, _layers=best)
    if arrays:
        _resume(learner, envs, arrays)
        best = _policy.unpack(arrays)
    learner.set_logger(configure(str(out / "tensorboard"), ["tensorboard"]))
    selection = ModelVectorEnv(task.model, _SELECTION_EPISODES)
    while record["steps"] < steps:
        started, done = time.perf_counter(), record["steps"]
        remaining = 1 - done / steps
        learner.lr_schedule = ConstantSchedule(_LEARNING_RATE * max(remaining, 0.05))
        learner.ent_coef = _ENTROPY * min(1, 2 * remaining)
        learner.set_random_seed(int(np.random.SeedSequence([seed, done]).generate_state(1)[0]))
        learner.num_timesteps, learner._last_obs = done, None
        learner.learn(min(_STEPS_PER_CHECKPOINT, steps - done), reset_num_timesteps=False)
        cost = _score(player, actor_layers(learner), selection, 2**64 + seed * _SELECTION_EPISODES)
        learner.logger.record("selection/cost", cost)
        learner.logger.dump(learner.num_timesteps)
        if cost < record.get("selection_cost", np.inf):
            best, record["selection_cost"], record["selected_at"] = actor_layers(learner), cost, learner.num_timesteps
        record["steps"] = learner.num_timesteps
        record["training_seconds"] += time.perf_counter() - started
        _policy.write_arrays(checkpoint, record, _snapshot(learner, envs) | _policy.pack(best))
        progress(record["steps"], record["selection_cost"])
    learner.logger.close()
    _policy.write_arrays(result, record, _policy.pack(best))
    return result
