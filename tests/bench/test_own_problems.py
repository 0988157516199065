import csv

import jax.numpy as jnp
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env
from PIL import Image

from helpers import ROOT, bench, mobal, play_batch, random_pomdp, tiger
from mobal_bench import Problem, make_agent
from mobal_bench._evaluation import plan
from mobal_gym import Cage2, Model, ModelEnv, Recovery, Step, Tabular, UsageError

ARRAYS = {"transition": [np.eye(2)] * 3, "observation": [[0.5, 0.5], [0.1, 0.9]], "cost": np.zeros((2, 3))}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"transition": [np.eye(2)] * 2},
            r"transition has shape \(2, 2, 2\); give \[actions, states, states\] = \(3, 2, 2\)",
        ),
        ({"transition": [np.eye(2), [[1, 0], [0.5, 0.4]], np.eye(2)]}, r"transition\[1, 1\] sums to 0.9"),
        ({"observation": [[0.5, 0.5], [np.nan, 1]]}, r"observation\[1, 0\] is nan"),
        ({"observation": [[1.5, -0.5], [0, 1]]}, r"observation\[0, 0\] is 1.5"),
        ({"observation": [[1], [0, 1]]}, "observation is not a rectangular array"),
        ({"cost": [[0, 0, 0], [0, 0, np.inf]]}, r"cost\[1, 2\] is inf"),
        ({"initial": [0.5, 0.6]}, "initial sums to 1.1"),
    ],
)
def test_bad_arrays_are_named_by_entry(change, message):
    with pytest.raises(UsageError, match=message):
        Tabular(**ARRAYS | change)


def test_arrays_give_an_env_and_agents():
    check_env(ModelEnv(tiger()), skip_render_check=True)
    agent = make_agent("mobal", Problem(tiger()), discount=0.95)
    agent.reset(0)
    assert [agent.act(heard) for heard in (0, 0, 0)] == [0, 0, 2]
    with pytest.raises(UsageError, match=r"conjectures\[0\] differs"):
        Problem(tiger(), [Tabular(**ARRAYS | {"observation": [[1], [1]]})])


@pytest.mark.slow
def test_the_custom_example_runs_and_learning_beats_the_wrong_model(tmp_path):
    env = f"{ROOT}/examples/custom_pomdp.py:problem"
    results = bench("--env", env, "--scenario", "misspecified", "--episodes", 20, "--out", tmp_path)
    costs = {result["agent"]: result["cost_mean"] for result in results}
    assert costs["mobal"] < costs["pomcp"] < costs["random"]
    assert "pass --trust" in mobal("replay", tmp_path).stderr


@pytest.mark.slow
def test_arrays_in_a_file(tmp_path):
    transition, observation, cost, _ = tiger().theta
    np.savez(tmp_path / "tiger.npz", Transition=transition, observation=observation, cost=cost, conjectured_cost=[cost])
    (result,) = bench(
        "--env", tmp_path / "tiger.npz", "--scenario", "misspecified", "--agent", "sleep", "--episodes", 2
    )
    assert result["costs"] == [100, 100]
    np.savez(tmp_path / "pickled.npz", cost=np.array([{}]))
    assert "cannot read" in mobal("bench", "--env", tmp_path / "pickled.npz").stderr


@pytest.mark.slow
def test_figures_come_with_their_data(tmp_path):
    finished = mobal("figures", "--quick", "--out", tmp_path)
    assert finished.returncode == 0, finished.stderr
    data = {file.stem: list(csv.DictReader(file.read_text().splitlines())) for file in tmp_path.glob("*.csv")}
    assert set(data) == {"alerts", "particles", "learning", "bound", "grid", "values"}
    for name in data:
        with Image.open(tmp_path / f"{name}.png") as picture:
            assert picture.width > 500
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    assert float(data["alerts"][0]["probability"]) == pytest.approx(0.4204, abs=1e-4)
    assert all(float(row["error"]) <= float(row["bound"]) for row in data["bound"])
    assert float(data["particles"][1]["error"]) < float(data["particles"][0]["error"]) / 3
    assert data["grid"][-1]["beliefs"] == "6435"


def test_mobal_plus_tries_an_action_that_its_mean_model_dislikes():
    def arm(wins):
        return Tabular(
            [[[1, 0, 0]] * 3, [[0, wins, 1 - wins]] * 3], np.eye(3), [[0.4, 0], [0.4, 0], [1.4, 1]], [1, 0, 0]
        )

    agent = make_agent("mobal-plus", Problem(arm(0.95), [arm(0.95), arm(0.05)]), "misspecified", resolution=2)
    assert play_batch(agent, arm(0.95), 10).mean() < 0.2 * 100


def test_the_default_grid_fits_a_model_with_many_states():
    assert make_agent("mobal", Problem(random_pomdp(0, states=300))).grid.size == 300


def test_instances_of_a_subclass_do_not_share_compiled_code():
    class Scaled(Recovery):
        def __init__(self, factor):
            super().__init__(1)
            self.factor = factor

        def cost(self, state, action):
            return self.factor * super().cost(state, action)

    envs = [ModelEnv(Scaled(factor)) for factor in (1, 100)]
    assert [(env.reset(seed=0), env.step([1]))[1][1] for env in envs] == [-1, -100]


def test_conjectures_that_differ_in_more_than_theta_are_refused():
    with pytest.raises(UsageError, match="graph"):
        Problem(Recovery(4), [Recovery(4, 0.1, "line")])
    with pytest.raises(UsageError, match="per entry"):
        Problem(Cage2(), [Cage2(theta=0.2)])


class WithoutLikelihood(Model):
    action_space = spaces.Discrete(2)

    def __init__(self, dtype):
        self.observation_space = spaces.Box(0, 1, (1,), dtype)

    def reset(self, key):
        return jnp.int32(0), jnp.zeros(1, self.observation_space.dtype)

    def step(self, key, state, action, theta):
        return Step(action, jnp.full(1, state, self.observation_space.dtype), cost=1.0 * state)


@pytest.mark.parametrize(("dtype", "names"), [(np.int32, ["mobal-plus", "random"]), (np.float32, ["random"])])
def test_without_a_likelihood_the_planner_plays_by_default_only_on_whole_numbers(dtype, names, capsys):
    entries = plan(None, None, {"env": WithoutLikelihood(dtype)}, held := [])
    assert ([entry.agent.name for entry in entries], len(held)) == (names, 1)
    assert ("leaving out mobal-plus" in capsys.readouterr().err) == ("mobal-plus" not in names)
