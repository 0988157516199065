"""Measurements of the planners and learners, and of their rivals. Each returns seconds for one unit of work."""

import random
import time

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents.quantizer import Simplex, quantize
from mobal_agents.search import Budget, Moves, search
from mobal_agents.solver import solve
from mobal_baselines import recurrent_ppo
from mobal_bench._loading.sources import resolve
from mobal_bench._playing.player import Player
from mobal_bench._speed.timing import empty_cache, median_seconds, seconds
from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.entry import AgentSpec, Entry
from mobal_bench._workers.jobs import CallTimer
from mobal_gym import Cage2, Recovery, Tabular
from mobal_gym.jax_tools import jit

_SIMULATIONS, _DEPTH, _EXPLORATION, _DISCOUNT = 4096, 10, 110.0, 0.95


def decision(agent: AgentSpec, cell: Cell) -> tuple[float, float]:
    """One decision for a single episode, and the processor's time from an empty cache to being ready for the first."""
    player, entry = Player(CallTimer(), one_at_a_time=True), Entry(resolve(agent), cell)
    with empty_cache():
        started = time.process_time()
        player.prepare(entry)
        ready = time.process_time() - started
    deciding = sum(record["online_seconds"] for record in player.play(entry, range(cell.episodes)))
    return deciding / (cell.episodes * cell.steps), ready


def batched_episodes(agent: AgentSpec, cell: Cell) -> float:
    """All of the cell's episodes, once the agent is built and compiled."""
    player, entry = Player(CallTimer()), Entry(resolve(agent), cell)
    player.prepare(entry)
    list(player.play(entry, [0]))
    return seconds(lambda: sum(1 for _ in player.play(entry, range(cell.episodes))))


def grid(components: int, resolution: int) -> float:
    model = Recovery(components)
    return seconds(lambda: solve(quantize(model.tables(model.theta), Simplex(model.n_states, resolution)), 0.99))


def our_training() -> float:
    """A step of `recurrent-ppo`'s training."""
    learner = recurrent_ppo.Learner(Cage2(), recurrent_ppo.Settings())
    progress, sizes = learner.start(jax.random.key(0)), learner.settings
    return median_seconds(lambda: learner.update(progress, jax.random.key(0), 1.0), 3) / (sizes.envs * sizes.steps)


def sb3_training() -> float:
    """The same for sb3-contrib's RecurrentPPO, with one shared LSTM of the same width and the same batches."""
    from sb3_contrib import RecurrentPPO

    from mobal_gym.sb3 import SB3VecEnv

    sizes = recurrent_ppo.Settings()
    envs, batch = SB3VecEnv(gymnasium.make_vec("mobal/Cage2-v0", sizes.envs)), sizes.envs * sizes.steps
    network = {"lstm_hidden_size": sizes.hidden, "net_arch": [], "shared_lstm": True, "enable_critic_lstm": False}
    model = RecurrentPPO(
        "MlpLstmPolicy",
        envs,
        n_steps=sizes.steps,
        batch_size=batch // sizes.minibatches,
        n_epochs=sizes.epochs,
        policy_kwargs=network,
    )
    return median_seconds(lambda: model.learn(batch), 3) / batch


def our_simulation() -> float:
    """Tiger, with the same numbers as `pomdp_py_simulation`."""
    even, heard = np.full((2, 2), 0.5), np.array([[0.85, 0.15], [0.15, 0.85]])
    tiger = Tabular([np.eye(2), even, even], [heard, even, even], [[1, 100, -10], [1, -10, 100]])
    budget = Budget(_SIMULATIONS, _DEPTH, _DEPTH, _EXPLORATION, _DISCOUNT)
    compiled = jit(lambda key, particles: search(Moves(tiger), budget, key, particles, jax.device_put(tiger.theta)))
    particles = jnp.arange(1000) % 2
    return median_seconds(lambda: compiled(jax.random.key(0), particles)) / _SIMULATIONS


def pomdp_py_simulation() -> float:
    import pomdp_py
    from pomdp_py.problems.tiger.tiger_problem import TigerProblem

    random.seed(0)
    agent = TigerProblem.create("tiger-left", 0.5, 0.15).agent
    agent.set_belief(pomdp_py.Particles.from_histogram(agent.belief, num_particles=1000), prior=True)
    planner = pomdp_py.POMCP(
        max_depth=_DEPTH,
        discount_factor=_DISCOUNT,
        num_sims=_SIMULATIONS,
        exploration_const=_EXPLORATION,
        rollout_policy=agent.policy_model,
    )

    def plan() -> None:
        agent.tree = None
        planner.plan(agent)

    return median_seconds(plan) / _SIMULATIONS
