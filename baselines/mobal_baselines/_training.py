"""Trains PPO and CARDIFF with Stable-Baselines3 on the model that the scenario allows. Needs the `train` extra."""

import time
from collections.abc import Callable
from contextlib import closing
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO as SB3PPO
from stable_baselines3.common.logger import KVWriter, Logger
from stable_baselines3.common.utils import ConstantSchedule
from stable_baselines3.common.vec_env import VecNormalize

from mobal_agents import Task
from mobal_baselines import _options, _policy
from mobal_baselines._cage2.cardiff import OPENING, Cardiff, CardiffView, official_model
from mobal_baselines._log import Log, TensorBoard
from mobal_baselines._options import SB3_DEFAULTS, SB3Settings
from mobal_baselines._policy import Layers
from mobal_baselines._ppo import PPO
from mobal_gym import ModelVectorEnv
from mobal_gym.sb3 import SB3VecEnv


class _Diagnostics(KVWriter):
    """Puts Stable-Baselines3's own figures beside ours: TensorBoard follows only one file in a folder."""

    def __init__(self, tensorboard: TensorBoard) -> None:
        self._tensorboard = tensorboard

    def write(self, key_values: dict[str, Any], key_excluded: dict[str, tuple[str, ...]], step: int = 0) -> None:
        shown = {tag: value for tag, value in key_values.items() if "tensorboard" not in key_excluded[tag]}
        self._tensorboard.add(step, {tag: float(value) for tag, value in shown.items() if isinstance(value, Real)})


def _learner(method: str, task: Task, seed: int, settings: SB3Settings) -> tuple[SB3PPO, VecNormalize]:
    model, steps = task.model, settings.steps
    if method == "cardiff":
        model, steps = CardiffView(official_model(task)), steps - len(OPENING)
    copies = task.advise().training_envs(settings.envs, steps) or ModelVectorEnv(model, settings.envs, steps)
    envs = VecNormalize(SB3VecEnv(copies), norm_obs=False, gamma=settings.discount)
    learner = SB3PPO(
        "MlpPolicy",
        envs,
        n_steps=settings.steps,
        batch_size=settings.envs * settings.steps // settings.minibatches,
        n_epochs=settings.epochs,
        gamma=settings.discount,
        gae_lambda=settings.trace_decay,
        clip_range=settings.clip,
        policy_kwargs={
            "activation_fn": torch.nn.ReLU if method == "cardiff" else torch.nn.Tanh,
            "net_arch": [settings.hidden] * settings.layers,
        },
        seed=seed % 2**32,  # NumPy's global generator takes no more.
        device="cpu",
    )
    return learner, envs


def actor_layers(learner: SB3PPO) -> Layers:
    modules = [*learner.policy.mlp_extractor.policy_net, learner.policy.action_net]
    linear = [module for module in modules if isinstance(module, torch.nn.Linear)]
    return [(each.weight.detach().numpy().T.copy(), each.bias.detach().numpy().copy()) for each in linear]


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


def train(
    method: str,
    task: Task,
    out: Path,
    steps: int,
    seed: int,
    progress: Callable[[int, float], None],
    settings: SB3Settings,
) -> Path:
    """Train into `out`, resuming from its checkpoint, and return the best policy's file.

    `progress` gets the steps so far and the best cost. Each stretch between checkpoints has a seed of its own, so
    a resumed run ends exactly as an unbroken one.
    """
    torch.set_num_threads(1)  # The networks are too small to gain from more, and results then repeat anywhere.
    record, arrays = _policy.resume(out, method, task, steps, seed, _options.changed(settings, SB3_DEFAULTS[method]))
    checkpoint, result = out / _policy.CHECKPOINT, out / _policy.POLICY
    learner, envs = _learner(method, task, seed, settings)
    best = actor_layers(learner)
    player = Cardiff(task, _layers=best) if method == "cardiff" else PPO(task, _layers=best)
    if arrays:
        _resume(learner, envs, arrays)
        best = _policy.unpack(arrays)
    steps_per_checkpoint = settings.updates_per_checkpoint * settings.envs * settings.steps
    with closing(Log(out, task, record, steps, settings.steps)) as log:
        learner.set_logger(Logger(None, [_Diagnostics(log.tensorboard)]))
        while record["steps"] < steps:
            started, done = time.perf_counter(), record["steps"]
            remaining = 1 - done / steps
            learner.lr_schedule = ConstantSchedule(settings.learning_rate * max(remaining, 0.05))
            learner.ent_coef = settings.entropy * min(1, 2 * remaining)
            learner.set_random_seed(int(np.random.SeedSequence([seed, done]).generate_state(1)[0]))
            learner.num_timesteps, learner._last_obs = done, None
            learner.learn(min(steps_per_checkpoint, steps - done), reset_num_timesteps=False)
            record["steps"], layers = learner.num_timesteps, actor_layers(learner)
            player.params = dict.fromkeys(player.params, layers) if isinstance(player, Cardiff) else layers
            cost = log.cost_of(player)
            learner.logger.record("selection/cost", cost)
            learner.logger.dump(record["steps"])
            if cost < record.get("selection_cost", np.inf):
                best, record["selection_cost"], record["selected_at"] = layers, cost, record["steps"]
            record["training_seconds"] += time.perf_counter() - started
            log.add(record["steps"], record["training_seconds"], cost)
            _policy.write_arrays(checkpoint, record, _snapshot(learner, envs) | _policy.pack(best))
            progress(record["steps"], record["selection_cost"])
    _policy.write_arrays(result, record, _policy.pack(best))
    return result
