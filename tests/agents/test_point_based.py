"""The point-based solver against exact values and SARSOP's bounds, and the planner on top of it."""

import numpy as np
import pytest

from helpers import bench, mobal, random_pomdp, tiger
from mobal_agents import point_based, theory
from mobal_bench import Problem, evaluate, make_agent
from mobal_gym import Tabular


@pytest.mark.parametrize("seed", range(3))
def test_the_bounds_hold_the_exact_value_and_the_upper_one_meets_it(seed):
    tables = random_pomdp(seed, 3, 3, 2).theta
    exact, plan = theory.optimal_cost(tables, 0.9)(tables.initial), point_based.solve(tables, 0.9)
    assert plan.lower <= exact <= plan.upper + 1e-3
    assert plan.upper == pytest.approx(exact, abs=2e-3)


def test_tiger_has_its_known_value():
    assert point_based.solve(tiger().theta, 0.95).upper == pytest.approx(-19.3713, abs=2e-3)


def test_with_the_state_in_sight_the_bounds_meet():
    transition, _, cost, _ = random_pomdp(0, 3, 3).theta
    plan, values = point_based.solve(Tabular(transition, np.eye(3), cost, [1, 0, 0]).theta, 0.9), np.zeros(3)
    for _ in range(300):
        values = np.min(cost.T + 0.9 * transition @ values, axis=0)
    assert [plan.lower, plan.upper] == pytest.approx([values[0]] * 2, abs=1e-3)


@pytest.mark.slow
def test_a_file_gives_its_discount_to_the_planners_and_the_results(tmp_path):
    names = {"state_names": ["left", "right"], "action_names": ["listen", "open-left", "open-right"]}
    Tabular(*tiger().theta, discount=0.75, **names).to_file(file := tmp_path / "tiger.POMDP")
    assert [make_agent(name, file).discount for name in ("mobal", "mobal-plus")] == [0.75, 0.75]
    assert (make_agent("mobal", file, discount=0.99).discount, make_agent("pomcp", file).budget.discount) == (
        0.99,
        0.75,
    )
    planner, listener = bench(
        "--env",
        file,
        "--agent",
        "mobal-plus",
        "--agent",
        "sleep",
        "--episodes",
        400,
        "--steps",
        40,
        "--out",
        tmp_path / "run",
    )
    assert listener["discounted_return_mean"] == pytest.approx(-4, abs=1e-3)
    assert planner["discounted_return_ci95"][0] < 1.9334 < planner["discounted_return_ci95"][1]
    assert "action listen" in mobal("replay", tmp_path / "run").stdout
    report = mobal("report", tmp_path / "run").stdout
    assert "Discounted" in report
    assert "-4.00 to -4.00" in report


def test_mobal_says_when_its_grid_is_too_coarse():
    with pytest.warns(UserWarning, match="too coarse.*use mobal-plus"):
        make_agent("mobal", Problem(random_pomdp(0, 12)), resolution=2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heavenhell_2", "shopping_2", "hallway", "rocksample_5_4"])
def test_public_models_are_solved_as_well_as_by_sarsop(public_models, name):
    row = public_models[name]
    least, most = (-bound for bound in reversed(make_agent("mobal-plus", row["file"]).bounds))
    assert float(row["lower"]) * 0.98 <= least <= float(row["upper"])
    assert most >= float(row["lower"])


@pytest.mark.slow
def test_it_learns_which_sensor_it_has(tmp_path):
    hearing = tiger().theta.observation
    for name, observation in (("usual", hearing), ("reversed", hearing[..., ::-1])):
        # Opening a door shows what was behind it, which is how a sensor can be found out.
        transition, sight = np.zeros((3, 4, 4)), np.zeros((3, 4, 2))
        transition[0, [0, 1, 2, 3], [0, 1, 0, 1]], transition[1:, :2, 2:], transition[1:, 2:, :2] = 1, np.eye(2), 0.5
        transition[0, 2:], sight[:, :2], sight[:, 2:] = [0.5, 0.5, 0, 0], observation, np.eye(2)
        cost = np.concatenate([tiger().theta.cost, np.zeros((2, 3))])
        Tabular(transition, sight, cost, [0.5, 0.5, 0, 0], discount=0.99).to_file(tmp_path / f"{name}.pomdp")
    files = {
        "env": tmp_path / "reversed.pomdp",
        "conjecture_files": f"{tmp_path}/usual.pomdp,{tmp_path}/reversed.pomdp",
    }
    learner, frozen = evaluate(
        ["mobal-plus", ("mobal-plus", {"learn": False})], scenario="misspecified", steps=300, workers=0, **files
    )
    assert learner["cost_ci95"][1] < 0 < frozen["cost_ci95"][0]
