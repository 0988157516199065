"""Single measurements. Each returns seconds for one unit of work, and runs in a new process."""

import contextlib
import io
import os
import random
import tempfile
import time
from collections.abc import Callable
from typing import Any

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import JaxAgent
from mobal_agents.quantizer import Simplex, quantize
from mobal_agents.search import Budget, Moves, search
from mobal_agents.solver import solve
from mobal_baselines import recurrent_ppo
from mobal_bench._loading.sources import resolve
from mobal_bench._playing.player import Player
from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.entry import AgentSpec, Entry
from mobal_bench._workers.jobs import CallTimer
from mobal_gym import Cage2, Recovery, Tabular
from mobal_gym.cage2 import Network, generate_network
from mobal_gym.cage2.simulator import plain_challenge
from mobal_gym.jax_tools import jit

_STEPS = 100
_LEAST_SECONDS = 5.0
"""A shared machine has slow spells, and one would cover a few repeats of a fast probe."""
_SIMULATIONS, _DEPTH, _EXPLORATION, _DISCOUNT = 4096, 10, 110.0, 0.95


def _median_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The first run, which may compile, is not counted."""
    work()
    seconds: list[float] = []
    while len(seconds) < repeats or sum(seconds) < _LEAST_SECONDS:
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return float(np.median(seconds))


def _stepping(env: Any, count: int) -> float:
    """A step of one environment under random actions, with resets every 100 steps."""
    episodes = np.random.default_rng(0).integers(
        getattr(env, "single_action_space", env.action_space).n, size=(3, _STEPS, count)
    )

    def play() -> None:
        for actions in episodes if count > 1 else episodes[..., 0].tolist():
            env.reset()
            for action in actions:
                env.step(action)

    return _median_seconds(play) / episodes.size


def _network(hosts: int | None) -> Network | None:
    return generate_network(hosts) if hosts else None


def cyborg(hosts: int | None = None) -> float:
    random.seed(0)
    return _stepping(plain_challenge("b_line", _network(hosts)), 1)


def single_env(backend: str) -> float:
    return _stepping(gymnasium.make("mobal/Cage2-v0", backend=backend), 1)


def vector_env(count: int) -> float:
    return _stepping(gymnasium.make_vec("mobal/Cage2-v0", num_envs=count), count)


def rollouts(
    attacker: str = "b_line", count: int = 4096, steps: int = _STEPS, green: bool = False, hosts: int | None = None
) -> float:
    """Draws its actions and keys inside, and sums every observation so that the compiler must compute them all."""
    model = Cage2(attacker, green=green, scenario_file=_network(hosts))

    def step(carry: Any, key: jax.Array) -> tuple[Any, None]:
        states, seen, total = carry
        action_key, step_key = jax.random.split(key)
        actions = jax.random.bits(action_key, (count,), jnp.uint32) % model.n_actions
        moved = jax.vmap(model.step, (0, 0, 0, None))(jax.random.split(step_key, count), states, actions, model.theta)
        return (moved.state, seen + moved.observation, total + moved.cost), None

    def play(key: jax.Array) -> Any:
        states, seen = jax.vmap(model.reset)(jax.random.split(key, count))
        return jax.lax.scan(step, (states, seen, jnp.zeros(count)), jax.random.split(key, steps))[0]

    compiled = jax.jit(play)
    return _median_seconds(lambda: jax.block_until_ready(compiled(jax.random.key(0)))) / (count * steps)


def decision(agent: AgentSpec, cell: Cell) -> tuple[float, float]:
    """One decision for a single episode, and the processor's time from an empty cache to being ready for the first."""
    with tempfile.TemporaryDirectory() as empty:
        os.environ["MOBAL_CACHE_DIR"], started = empty, time.process_time()
        player, env, seconds = resolve(agent).build(cell.task()), cell.make_env(), 0.0
        if isinstance(player, JaxAgent):
            player.warm_up()
        ready = time.process_time() - started
    for episode in range(cell.episodes):
        observation, _ = env.reset(seed=episode)
        player.reset(episode)
        for _ in range(cell.steps):
            started = time.perf_counter()
            action = player.act(observation)
            seconds += time.perf_counter() - started
            observation, *_ = env.step(action)
    return seconds / (cell.episodes * cell.steps), ready


def batched_episodes(entry: Entry) -> float:
    """All of the entry's episodes, once its agent is built and compiled."""
    player = Player(CallTimer())
    player.prepare(Entry(resolve(entry.agent), entry.cell))
    list(player.play(entry, [0]))
    started = time.perf_counter()
    for _ in player.play(entry, range(entry.cell.episodes)):
        pass
    return time.perf_counter() - started


def command(*arguments: str) -> float:
    from mobal_bench._cli import main

    started = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as errors:
        if main(arguments):
            raise RuntimeError(errors.getvalue())
    return time.perf_counter() - started


def grid(components: int, resolution: int) -> float:
    started, model = time.perf_counter(), Recovery(components)
    jax.block_until_ready(solve(quantize(model.tables(model.theta), Simplex(model.n_states, resolution)), 0.99))
    return time.perf_counter() - started


def our_training() -> float:
    """A step of `recurrent-ppo`'s training."""
    learner = recurrent_ppo.Learner(Cage2(), recurrent_ppo.Settings())
    progress, sizes = learner.start(jax.random.key(0)), learner.settings
    return _median_seconds(lambda: jax.block_until_ready(learner.update(progress, jax.random.key(0), 1.0)), 3) / (
        sizes.envs * sizes.steps
    )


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
    return _median_seconds(lambda: model.learn(batch), 3) / batch


def our_simulation() -> float:
    """Tiger, with the same numbers as `pomdp_py_simulation`."""
    even, heard = np.full((2, 2), 0.5), np.array([[0.85, 0.15], [0.15, 0.85]])
    tiger = Tabular([np.eye(2), even, even], [heard, even, even], [[1, 100, -10], [1, -10, 100]])
    budget = Budget(_SIMULATIONS, _DEPTH, _DEPTH, _EXPLORATION, _DISCOUNT)
    compiled = jit(lambda key, particles: search(Moves(tiger), budget, key, particles, jax.device_put(tiger.theta)))
    particles = jnp.arange(1000) % 2
    return _median_seconds(lambda: compiled(jax.random.key(0), particles).block_until_ready()) / _SIMULATIONS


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

    return _median_seconds(plan) / _SIMULATIONS
