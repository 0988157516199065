"""For every problem, backend and kind of agent: a seed fixes the episodes, and the caller is left as it was."""

import os
import pickle
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from helpers import tiger
from mobal_bench import Problem, evaluate
from mobal_gym import Tabular
from running import stored_actions

NOTEBOOK = """
import random
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces
from mobal_gym import Model, Step

class Dice:
    def __init__(self, task): self.space = task.action_space
    def reset(self, seed): pass
    def act(self, observation):
        return [self.space.sample() for _ in range(4)][random.randrange(2) + np.random.randint(3)]

class Constant:
    def reset(self, seed): pass
    def act(self, observation): return ACTION

class Flat(Model):
    observation_space, action_space, theta = spaces.Box(-1, 1, (1,)), spaces.Discrete(2), 0.5
    def reset(self, key): return jnp.zeros(1), jnp.zeros(1)
    def step(self, key, state, action, theta): return Step(state, state, jnp.float32(PRICE))
"""
TASKS = {
    "cage2": lambda: {},
    "cage2 on CybORG": lambda: {"backend": "cyborg"},
    "recovery": lambda: {"env": "recovery"},
    "a model": lambda: {"env": tiger()},
    "gymnasium": lambda: {"env": "gymnasium:FrozenLake-v1"},
}
AGENTS = {
    "built in": lambda names: "random",
    "class": lambda names: names["Dice"],
    "function": lambda names: lambda task: names["Dice"](task),
    "file": lambda names: "dice.py:Dice",
}


def notebook():
    """The names of a program whose classes cannot be imported, so that they are pickled by value."""
    names = {"__name__": "__main__"}
    exec(NOTEBOOK, names)
    return names


def state_of_the_caller(names):
    methods = {name: dict(vars(each)) for name, each in names.items() if isinstance(each, type)}
    for own in methods.values():
        own.pop("__slotnames__", None)  # Python's own note, made when an instance is first copied.
    generators = random.getstate(), pickle.dumps(np.random.get_state())
    finders = [each for each in sys.meta_path if "official_names" not in type(each).__module__]  # That one stays.
    return methods, generators, list(sys.path), finders


def check(folder, task, agent, seed, workers):
    names, played = notebook(), []
    Path("dice.py").write_text(NOTEBOOK)
    for number, count in enumerate(workers):
        random.seed(number), np.random.seed(number)
        before, modules = state_of_the_caller(names), dict(sys.modules)
        call = {"seed": seed, "episodes": 2, "steps": 4, "workers": count, "out": folder / str(number)}
        (result,) = evaluate(AGENTS[agent](names), **TASKS[task](), **call)
        assert state_of_the_caller(names) == before
        assert all(sys.modules.get(name) is module for name, module in modules.items())
        assert "dice" not in sys.modules
        assert result["status"] == "ok"
        played.append((result["costs"], stored_actions(call["out"])))
    assert played[0] == played[1]


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("agent", AGENTS)
@pytest.mark.parametrize("task", TASKS)
@settings(max_examples=2, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 2**63 - 1))
@pytest.mark.slow
def test_in_this_process(tmp_path_factory, task, agent, seed):
    check(tmp_path_factory.mktemp("case"), task, agent, seed, workers=(0, 0))


@pytest.mark.slow
@pytest.mark.parametrize("agent", AGENTS)
@pytest.mark.parametrize("task", TASKS)
def test_in_a_worker(tmp_path, task, agent):
    check(tmp_path, task, agent, 5, workers=(1, 0))


@pytest.mark.parametrize("workers", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_sweep_over_a_global_plays_each_value(workers):
    names, costs = notebook(), []
    call = {"episodes": 1, "steps": 2, "workers": workers}
    for names["ACTION"], names["PRICE"] in ((0, 1.0), (135, 3.0), (0, 1.0)):
        agents = {"class": names["Constant"], "object": names["Constant"]()}
        results = *evaluate(agents, attacker="sleep", **call), *evaluate("random", env=Problem(names["Flat"]()), **call)
        costs.append([result["cost_mean"] for result in results])
        assert names["Constant"]().act(None) == names["ACTION"]
    assert costs == [[0, 0, 2], [2, 2, 6], [0, 0, 2]]


@pytest.mark.slow
def test_the_caller_puts_no_array_on_its_accelerator_while_workers_play():
    """A second CPU device stands in for a GPU, as the one that JAX takes by default."""
    program = """
import jax, jax.numpy as jnp, mobal_bench
from mobal_gym import Recovery
jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_default_device", jax.devices()[1])

def problem():
    print(jnp.zeros(1).device.id, end="")
    return Recovery(1)

for workers in (1, 0):
    mobal_bench.evaluate("sleep", env=lambda workers=workers: problem(), episodes=1, steps=1, workers=workers)
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "01"


def test_a_problem_is_made_anew_in_each_call(monkeypatch):
    def cost(env):
        return evaluate("sleep", env=env, episodes=1, steps=1, workers=0)[0]["cost_mean"]

    def flat():
        return Tabular([np.eye(1)], np.eye(1), [[float(os.environ["PRICE"])]])

    for price in (1, 2):
        monkeypatch.setenv("PRICE", str(price))
        assert cost(flat) == price

    first, second = notebook(), notebook()
    first["PRICE"] = second["PRICE"] = 1.0
    assert cost(first["Flat"]) == 1
    first["PRICE"] = 5.0
    assert [cost(first["Flat"]), cost(second["Flat"])] == [5, 1]


def test_an_agent_with_a_cached_function_in_a_notebook_plays(capsys, monkeypatch):
    names = notebook()
    exec("import functools\n@functools.cache\ndef choice(): return 135\nConstant.act = lambda s, o: choice()", names)
    monkeypatch.setattr(sys.modules["__main__"], "choice", names["choice"], raising=False)
    assert evaluate(names["Constant"], attacker="sleep", episodes=1, steps=2, workers=1)[0]["costs"] == [2]
    assert "plays in this process" in capsys.readouterr().err
