"""Attackers that are plug-ins: classes with `reset` and `act`, and files of trained weights."""

import hashlib
import json
import random

import gymnasium
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from mobal_gym import UsageError
from mobal_gym.cage2 import BACKENDS, OFFICIAL, SHIPPED_ATTACKERS, TrainedAttacker, generate_network
from mobal_gym.cage2._players.trained import decide
from sample_attackers import Careless, OutOfRange, Straight, untrained

CAGE2 = "mobal_gym:mobal/Cage2-v0"
both_backends = pytest.mark.parametrize("backend", BACKENDS)


def costs(env, seed, steps=40):
    env.reset(seed=seed)
    return [-env.step(0)[1] for _ in range(steps)]


@both_backends
@pytest.mark.parametrize("attacker", [Careless, untrained()], ids=["class", "weights"])
def test_episodes_follow_from_the_seed_and_leave_the_global_generators_alone(backend, attacker):
    env = gymnasium.make(CAGE2, backend=backend, attacker=attacker)
    before = random.getstate(), np.random.get_state()[1].tolist()
    played = [costs(env, seed, 60) for seed in (0, 1, 2, 0)]
    assert played[0] == played[3]
    assert len(set(map(tuple, played))) == 3
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before


@both_backends
def test_a_delay_costs_it_its_first_moves(backend):
    env = gymnasium.make(CAGE2, backend=backend, attacker=Straight, delay=20)
    assert sum(costs(env, 0, 21)) == 0 < sum(costs(env, 0))


@both_backends
def test_an_illegal_move_is_not_the_defenders_fault(backend):
    with pytest.raises(RuntimeError, match=r"not the defender's.*its move is 56"):
        costs(gymnasium.make(CAGE2, backend=backend, attacker=OutOfRange), 0)


def test_a_batch_plays_the_episodes_of_single_environments(tmp_path):
    untrained().save(file := tmp_path / "attacker.NPZ")
    for attacker in (file, Careless):
        envs = gymnasium.make_vec(CAGE2, num_envs=3, attacker=attacker)
        envs.reset(seed=4)
        together = [-envs.step(np.zeros(3, int))[1][2] for _ in range(40)]
        assert together == costs(gymnasium.make(CAGE2, attacker=attacker), 6)


def situation(seed):
    rng = np.random.default_rng(seed)
    observation = rng.integers(2, size=len(OFFICIAL.red_observation_names)).astype(np.int8)
    observation[OFFICIAL.red_observation_names.index("found User0")] = 1
    return rng.integers(256, size=113).astype(np.int32), observation


compiled_decide = jax.jit(decide, static_argnums=0)


@given(st.integers(0, 1000), st.integers(0, 2**31 - 1))
def test_numpy_and_jax_choose_the_same_move_from_the_mask(seed, draw):
    arguments = OFFICIAL, untrained(seed=seed).whole_layers, *situation(seed), np.int32(draw)
    memory, move = decide(*arguments)
    assert OFFICIAL.red_action_mask(arguments[3])[move]
    assert all(map(np.array_equal, (memory, move), compiled_decide(*arguments)))


def test_moves_are_drawn_from_the_softmax_of_the_float_network():
    (first, last), (memory, observation) = untrained().layers, situation(0)
    attacker = TrainedAttacker([first, (last[0] / 4, last[1])])
    inputs = TrainedAttacker.remember(OFFICIAL, memory, observation)[1] * TrainedAttacker.UNIT
    scores = np.maximum(inputs @ first[0] + first[1], 0) @ (last[0] / 4) + last[1]
    odds = special.softmax(np.where(OFFICIAL.red_action_mask(observation), scores, -np.inf))
    draws = np.random.default_rng(0).integers(2**31, size=20_000, dtype=np.int32)
    moves = jax.vmap(lambda draw: compiled_decide(OFFICIAL, attacker.whole_layers, memory, observation, draw)[1])(draws)
    for seen, chance in zip(np.bincount(moves, minlength=56), odds, strict=True):
        assert stats.binomtest(seen, len(draws), chance).pvalue > 1e-5


def rewritten(file, record=(), **arrays):
    with np.load(file) as stored:
        old = dict(stored)
    np.savez(file, **old | {"record": json.dumps(json.loads(old["record"].item()) | dict(record))} | arrays)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"record": {"format": 2}}, "upgrade mobal-gym"),
        ({"record": {"kind": "policy"}}, "holds no attacker"),
        ({"bias0": np.array([{}] * 16)}, "cannot read"),
        ({"bias0": np.full(16, np.nan)}, "not a number"),
        ({"bias0": np.zeros(17)}, "do not lead from 333 inputs to 56 moves"),
        ({"bias0": np.zeros(3_000_000)}, "over 20,000,000"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_wrong_file_is_refused(tmp_path, change, cause):
    untrained().save(file := tmp_path / "attacker.npz")
    rewritten(file, **change)
    with pytest.raises(UsageError, match=cause):
        gymnasium.make(CAGE2, attacker=str(file))


@both_backends
@pytest.mark.parametrize("network", ["crossed-links", generate_network(9)], ids=str)
def test_weights_for_another_network_are_refused(tmp_path, backend, network):
    untrained().save(file := tmp_path / "attacker.npz")
    for attacker in (file, untrained()):
        with pytest.raises(UsageError, match="trained on another network"):
            gymnasium.make(CAGE2, backend=backend, attacker=attacker, scenario_file=network)


def test_the_official_scenario_file_is_the_same_network(reference):
    env = gymnasium.make(CAGE2, attacker="vs_sleep", scenario_file=reference / "scenario/Scenario2.yaml")
    assert sum(costs(env, 0)) > 100


def test_a_shipped_name_keeps_its_weights():
    def digest(name):
        parts = jax.tree.leaves(TrainedAttacker.load(name).layers)
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:12]

    assert {name: digest(name) for name in SHIPPED_ATTACKERS} == {
        "vs_cardiff": "ad748330c8e2",
        "vs_decoy_react": "5f06eedf96c2",
        "vs_mobal_plus": "1bf34b381e54",
        "vs_mobal_plus_2": "0921537edf54",
        "vs_ppo": "e16c9d4f1c27",
        "vs_react_restore": "67a3816b79f4",
        "vs_recurrent_ppo": "88d5e887021a",
        "vs_sleep": "0afa583125d5",
    }


def test_a_constructor_may_draw_from_the_generators_but_its_seeding_is_undone():
    draws = []

    class Loaded:
        def __init__(self):
            np.random.seed(0)
            random.random()

        def reset(self, seed):
            python, numpy = random.Random(seed), np.random.RandomState(seed)
            python.random()
            draws.append(((random.random(), np.random.random()), (python.random(), numpy.random())))

        def act(self, observation):
            return 0

    costs(gymnasium.make(CAGE2, attacker=Loaded), seed=0, steps=1)
    ((drawn, expected),) = draws
    assert drawn == expected
