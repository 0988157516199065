"""Measurements of whole calls and commands of the harness, in seconds."""

import contextlib
import io
import statistics
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from types import SimpleNamespace
from typing import Any

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import JaxAgent
from mobal_bench._attack.standard import attack
from mobal_bench._episodes.gathering import trajectories
from mobal_bench._evaluation import evaluate
from mobal_bench._loading.make_agent import make_agent
from mobal_bench._speed.timing import Work, empty_cache, in_turn, seconds
from mobal_gym import Cage2

_STEPS, _ROUNDS = 100, 5
_BENCH = ("-m", "mobal_bench", "bench", "--episodes", "2", "--agent")
_FIRST_DECISIONS = """
import mobal_bench
agent = mobal_bench.make_agent("mobal-plus", hide_attacker=True)
agent.reset(0)
agent.act([0] * 52)
agent.act([0] * 52)
"""
IMPORT = "import jax"
PROGRAMS = {
    IMPORT: ("-c", IMPORT),
    "bench sleep, 2 episodes": (*_BENCH, "sleep"),
    "bench mobal-plus, hidden, 2 episodes": (*_BENCH, "mobal-plus", "--hide-attacker"),
    "make_agent of that, and 2 decisions": ("-c", _FIRST_DECISIONS),
}
"""The arguments of `python`, by the name of their row."""


def first_and_again() -> dict[str, list[float]]:
    """The median time of each program with an empty cache, and when it is run again. The programs take turns."""

    def twice(arguments: tuple[str, ...]) -> list[float]:
        run = partial(subprocess.run, [sys.executable, *arguments], capture_output=True, check=True)
        with empty_cache():
            return [seconds(run), seconds(run)]

    times = [[*map(twice, PROGRAMS.values())] for _ in range(_ROUNDS)]
    return dict(zip(PROGRAMS, np.median(times, axis=0).tolist(), strict=True))


def command(*arguments: str) -> float:
    from mobal_bench._cli import main

    def run() -> None:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as errors:
            if main(arguments):
                raise RuntimeError(errors.getvalue())

    return seconds(run)


def standard_attack(agent: str) -> float:
    """All of it on two workers, from an empty cache to the replay."""
    with empty_cache():
        return seconds(lambda: attack(agent, workers=2))


def only_evaluate(episodes: int) -> None:
    """Play `recurrent-ppo` in this process."""
    evaluate("recurrent-ppo", episodes=episodes, workers=0)


def _bare_loop(agent: JaxAgent[Any, Any], episodes: int) -> Work:
    model = Cage2()

    def step(carry: Any, key: jax.Array) -> tuple[Any, jax.Array]:
        state, memory = carry
        decide_key, step_key, observe_key = jax.random.split(key, 3)
        memory, action = agent.decide(agent.params, decide_key, memory)
        state, observation, cost = model.step(step_key, state, action, model.theta)
        return (state, agent.observe(agent.params, observe_key, memory, action, observation)), cost

    def episode(key: jax.Array) -> jax.Array:
        reset_key, begin_key, play_key = jax.random.split(key, 3)
        state, observation = model.reset(reset_key)
        first = state, agent.begin(agent.params, begin_key, observation)
        return jnp.sum(jax.lax.scan(step, first, jax.random.split(play_key, _STEPS))[1])

    play = jax.jit(lambda key: jax.vmap(episode)(jax.random.split(key, episodes)))
    return lambda: play(jax.random.key(0))


def against_a_bare_loop(episodes: int) -> list[float]:
    """The least time of `only_evaluate`, and of one jitted loop of that agent which keeps only the totals."""
    agent = make_agent("recurrent-ppo")
    assert isinstance(agent, JaxAgent)
    return [*map(min, in_turn(partial(only_evaluate, episodes), _bare_loop(agent, episodes), rounds=3))]


def saved_model(episodes: int) -> list[float]:
    """A deterministic PPO of Stable-Baselines3 in batches, and one episode at a time."""
    import torch
    from stable_baselines3 import PPO

    torch.set_num_threads(1)
    model: Any = PPO("MlpPolicy", gymnasium.make("mobal/Cage2-v0"), seed=0, device="cpu")
    single, costs = make_agent(model, deterministic=True), []

    def timed(agent: object, warm_up: int) -> float:
        evaluate(agent, episodes=warm_up, workers=0)
        return seconds(lambda: costs.append(evaluate(agent, episodes=episodes, workers=0)[0]["costs"]))

    without_batches = SimpleNamespace(reset=single.reset, act=single.act)
    times = [timed((model, {"deterministic": True}), episodes), timed(without_batches, 1)]
    if costs[0] != costs[1]:
        raise RuntimeError("the model's episodes depend on the batch")
    return times


def arrays_against_scoring(episodes: int) -> list[float]:
    """Return the median time of `trajectories` on a stored run of `sleep`, and that of scoring it, in this process."""
    with tempfile.TemporaryDirectory() as run:
        score = partial(evaluate, "sleep", episodes=episodes, workers=0)
        score(out=run)
        return [*map(statistics.median, in_turn(partial(trajectories, run), score, rounds=_ROUNDS))]


def memory_of_arrays(stored: int, wanted: int) -> float:
    """Return the most bytes that Python and NumPy hold while some episodes of a run become arrays."""
    with tempfile.TemporaryDirectory() as run:
        evaluate("sleep", episodes=stored, workers=0, out=run)
        trajectories(run, episodes=range(min(wanted, 500)))  # It compiles.
        tracemalloc.start()
        trajectories(run, episodes=range(wanted))
        return tracemalloc.get_traced_memory()[1]
