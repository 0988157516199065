"""A policy that is played where its numbers stand for other hosts or actions says so."""

import warnings

import numpy as np
import pytest
import yaml
from gymnasium import spaces

from mobal_agents import Task
from mobal_baselines import PPO, RecurrentPPO, SelfPlayPPO, _policy
from mobal_gym import Cage2, Tabular, UsageError
from mobal_gym.cage2 import OFFICIAL, generate_network, write_network

PLAYERS = {"ppo": PPO, "recurrent-ppo": RecurrentPPO, "self-play-ppo": SelfPlayPPO}


def stored_policy(method, task, folder, without=()):
    """An untrained policy's file, with the record that training would write."""
    record, _ = _policy.resume(folder, method, task, 1, 0)
    inputs, outputs = map(spaces.flatdim, (task.observation_space, task.action_space))
    arrays = {"observation": np.zeros((inputs, 1)), "action": np.zeros((outputs, 1))}
    arrays |= _policy.pack([(np.zeros((inputs, outputs)), np.zeros(outputs))])
    _policy.write_arrays(folder / "policy.npz", {name: record[name] for name in record.keys() - without}, arrays)
    return folder / "policy.npz"


def generated(seed, folder):
    return Task(Cage2(scenario_file=write_network(generate_network(9, seed), folder / f"{seed}.yaml")))


def with_swapped_defences(folder):
    file = write_network(OFFICIAL, folder / "swapped.yaml")
    scenario = yaml.safe_load(file.read_text())
    actions = scenario["Agents"]["Blue"]["actions"]
    remove, restore = actions.index("Remove"), actions.index("Restore")
    actions[remove], actions[restore] = "Restore", "Remove"
    file.write_text(yaml.safe_dump(scenario, sort_keys=False))
    return Task(Cage2(scenario_file=file))


def machine(*actions):
    return Task(Tabular(np.ones((2, 1, 1)), np.ones((1, 1)), np.zeros((1, 2)), action_names=actions))


def assert_no_warning(player, task, weights):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        player(task, weights=weights)


@pytest.mark.parametrize("method", PLAYERS)
def test_hosts_in_another_order_are_named(method, tmp_path):
    weights = stored_policy(method, generated(1, tmp_path), tmp_path)
    assert_no_warning(PLAYERS[method], generated(1, tmp_path), weights)
    with pytest.warns(UserWarning, match="among the hosts, number 4 was Op_Server0 and is now Op_Host0"):
        PLAYERS[method](generated(2, tmp_path), weights=weights)


def test_actions_in_another_order_are_named(tmp_path):
    weights = stored_policy("ppo", Task(Cage2()), tmp_path)
    assert_no_warning(
        PPO, Task(Cage2("meander", scenario_file=write_network(OFFICIAL, tmp_path / "same.yaml"))), weights
    )
    with pytest.warns(UserWarning, match="task: among the actions, number 15 was Remove Defender and is now Restore"):
        PPO(with_swapped_defences(tmp_path), weights=weights)


def test_any_model_that_names_its_actions_is_compared(tmp_path):
    weights = stored_policy("ppo", machine("wait", "repair"), tmp_path)
    with pytest.warns(UserWarning, match="number 0 was wait and is now repair"):
        PPO(machine("repair", "wait"), weights=weights)


def test_a_policy_that_recorded_no_names_is_judged_by_its_files(tmp_path):
    weights = stored_policy("ppo", generated(1, tmp_path), tmp_path, without={"numbering"})
    assert_no_warning(PPO, generated(1, tmp_path), weights)
    with pytest.warns(UserWarning, match=r"the hosts and actions may stand in another order"):
        PPO(generated(2, tmp_path), weights=weights)


@pytest.mark.parametrize("method", PLAYERS)
def test_a_shipped_policy_is_compared_with_the_official_network(method, tmp_path):
    shipped = _policy.shipped_path(method, Task(Cage2()), broad=True)
    assert_no_warning(PLAYERS[method], Task(Cage2("meander")), shipped)
    from_a_file = with_swapped_defences(tmp_path)
    for task in (from_a_file, Task(Cage2(scenario_file=from_a_file.model.network))):
        with pytest.warns(UserWarning, match="number 15 was Remove Defender and is now Restore"):
            PLAYERS[method](task, weights=shipped)


def test_training_does_not_resume_with_actions_in_another_order(tmp_path):
    stored_policy("ppo", machine("wait", "repair"), tmp_path).rename(tmp_path / "checkpoint.npz")
    with pytest.raises(UsageError, match="number 0 was wait and is now repair"):
        _policy.resume(tmp_path, "ppo", machine("repair", "wait"), 1, 0)
