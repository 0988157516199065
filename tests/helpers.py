import contextlib
import json
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import jax
import numpy as np

from mobal_bench._cli import main
from mobal_gym import ModelEnv, ModelVectorEnv, Tabular

ROOT = Path(__file__).parent.parent
MOBAL = [sys.executable, "-m", "mobal_bench"]


@contextlib.contextmanager
def _captured(name, descriptor):
    """Yields a file that gets all that goes to one of the standard streams, from this process or from a worker."""
    with tempfile.TemporaryFile("a+", buffering=1) as file, mock.patch.object(sys, name, file):
        before = os.dup(descriptor)
        os.dup2(file.fileno(), descriptor)
        try:
            yield file
        finally:
            os.dup2(before, descriptor)
            os.close(before)


def _contents(file):
    file.seek(0)
    return file.read()


def mobal(*arguments, cwd="."):
    """The command, called in this process. It returns what `subprocess.run` would."""
    words = [*map(str, arguments)]
    with contextlib.chdir(cwd), _captured("stdout", 1) as output, _captured("stderr", 2) as errors:
        try:
            code = main(words)
        except SystemExit as stop:
            code = stop.code
        return subprocess.CompletedProcess(words, code, _contents(output), _contents(errors))


def mobal_process(*arguments, **options):
    """The command in a new Python, which takes seconds. It is for tests of what a new process does."""
    return subprocess.run([*MOBAL, *map(str, arguments)], capture_output=True, text=True, timeout=400, **options)


def run_script(file, *arguments):
    """A Python program, run in this process."""
    with mock.patch.object(sys, "argv", [*map(str, (file, *arguments))]):
        runpy.run_path(str(file), run_name="__main__")


def bench(*arguments, code=0, **options):
    finished = mobal("bench", "--json", *arguments, **options)
    assert finished.returncode == code, finished.stderr
    return json.loads(finished.stdout)["results"]


def play(agent, model, seed, steps=100):
    """One episode's cost."""
    env, total = ModelEnv(model), 0.0
    observation, _ = env.reset(seed=seed)
    agent.reset(seed)
    for _ in range(steps):
        observation, reward, *_ = env.step(agent.act(observation))
        total -= reward
    return total


def play_batch(agent, model, episodes, steps=100, seed=0):
    """The cost of each of a batch of episodes."""
    envs, totals = ModelVectorEnv(model, episodes, steps), np.zeros(episodes)
    observations, _ = envs.reset(seed=seed)
    agent.reset(range(episodes))
    for _ in range(steps):
        observations, rewards, *_ = envs.step(agent.act(observations))
        totals -= rewards
    return totals


def random_states(model, episodes, steps):
    """Return the states after random actions, with one leading axis."""

    def step(state, key):
        action_key, step_key = jax.random.split(key)
        state = model.step(step_key, state, jax.random.randint(action_key, (), 0, model.n_actions), model.theta)[0]
        return state, state

    def episode(key):
        return jax.lax.scan(step, model.reset(key)[0], jax.random.split(key, steps))[1]

    states = jax.jit(jax.vmap(episode))(jax.random.split(jax.random.key(0), episodes))
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), states)


def random_pomdp(seed, states=3, actions=2, observations=2):
    rng = np.random.default_rng(seed)
    return Tabular(
        rng.dirichlet(np.full(states, 0.7), (actions, states)),
        rng.dirichlet(np.full(observations, 0.7), (actions, states)),
        rng.uniform(0, 1, (states, actions)),
        rng.dirichlet(np.ones(states)),
    )


def tiger():
    """Actions: listen, open left, open right. State 0 has the tiger on the left."""
    even = np.full((2, 2), 0.5)
    return Tabular([np.eye(2), even, even], [[[0.85, 0.15], [0.15, 0.85]], even, even], [[1, 100, -10], [1, -10, 100]])


def as_runs(*names):
    """The results of these published entries, as those of plain runs. Of a method, only the first training run."""
    from mobal_bench import load

    entered = load(ROOT / f"benchmarks/entries/{name}.json" for name in names)
    return [
        {key: value for key, value in each.items() if not key.startswith("leaderboard_")} | {"training_run": None}
        for each in entered
        if not each["training_run"]
    ]


def robustness_of_single_agents(folder):
    """Files with the published robustness suite, and nothing else, for nine agents."""
    from mobal_bench import Results

    entered = as_runs("mobal-plus", "mobal", "recurrent-ppo", "cardiff", "decoy-react")
    (folder / "entered.json").write_text(
        Results([each for each in entered if "told" in each["settings"]], {}).to_json()
    )
    return [folder / "entered.json", ROOT / "benchmarks/results/robustness-others.json"]


def with_path(folder):
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}


def on_the_papers_board(agent, right, wrong, **changes):
    """Results with made-up costs, for the right model and for the wrong one."""
    results = []
    for each in (
        each for each in as_runs("decoy-react") if not each["hide_attacker"] and "told" not in each["settings"]
    ):
        costs = list(map(float, right if each["scenario"] == "known" else wrong))
        results.append(each | {"agent": agent, "costs": costs, "episodes": len(costs)} | changes)
    return results
