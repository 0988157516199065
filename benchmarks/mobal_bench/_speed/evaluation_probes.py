"""How long `evaluate` takes beside the loops that a researcher would write. Each runs in a new process."""

import time
from collections.abc import Callable
from typing import Any

import gymnasium
import jax
import jax.numpy as jnp

from mobal_agents import JaxAgent
from mobal_bench._evaluation import evaluate
from mobal_bench._loading.make_agent import make_agent
from mobal_gym import Cage2

_STEPS = 100


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def _warm_in_turn(first: Callable[[], object], second: Callable[[], object], repeats: int) -> tuple[float, float]:
    """The least time of each. They take turns, so that a slow spell of the machine meets both."""
    first(), second()
    times = [(_seconds(first), _seconds(second)) for _ in range(repeats)]
    return min(pair[0] for pair in times), min(pair[1] for pair in times)


def _bare_loop(agent: JaxAgent[Any, Any], episodes: int) -> Callable[[], object]:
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
    return lambda: jax.block_until_ready(play(jax.random.key(0)))


def against_a_bare_loop(episodes: int) -> tuple[float, float]:
    """`recurrent-ppo` through `evaluate` in this process, and in one jitted loop that keeps only the totals."""
    agent = make_agent("recurrent-ppo")
    assert isinstance(agent, JaxAgent)
    return _warm_in_turn(
        lambda: evaluate("recurrent-ppo", episodes=episodes, workers=0), _bare_loop(agent, episodes), 3
    )


class _WithoutBatches:
    def __init__(self, model: object) -> None:
        self._agent = make_agent(model, deterministic=True)  # type: ignore[arg-type]

    def reset(self, seed: int) -> None:
        self._agent.reset(seed)

    def act(self, observation: Any) -> Any:
        return self._agent.act(observation)


def saved_model(episodes: int) -> tuple[float, float]:
    """A deterministic PPO of Stable-Baselines3 in batches, and one episode at a time."""
    import torch
    from stable_baselines3 import PPO

    torch.set_num_threads(1)
    model = PPO("MlpPolicy", gymnasium.make("mobal/Cage2-v0"), seed=0, device="cpu")
    agents, costs, seconds = [(model, {"deterministic": True}), _WithoutBatches(model)], [], []
    for agent, warm_up in zip(agents, (episodes, 1), strict=True):
        evaluate(agent, episodes=warm_up, workers=0)
        started = time.perf_counter()
        costs.append(evaluate(agent, episodes=episodes, workers=0)[0]["costs"])
        seconds.append(time.perf_counter() - started)
    if costs[0] != costs[1]:
        raise RuntimeError("the model's episodes depend on the batch")
    return seconds[0], seconds[1]


def only_evaluate(episodes: int) -> None:
    """For its peak memory."""
    evaluate("recurrent-ppo", episodes=episodes, workers=0)
