"""`mobal/Cage2Worlds-v0`: which worlds it draws, and that each plays as the fixed world does."""

import pickle

import gymnasium
import jax
import numpy as np
import pytest

from mobal_agents import Task
from mobal_gym import Cage2, UsageError
from mobal_gym.cage2 import ATTACKERS, EXPLOIT_CHOICES, RULES, generate_network

WORLDS, DRAWS = "mobal_gym:mobal/Cage2Worlds-v0", 40_000


def model_of(**options):
    return gymnasium.make(WORLDS, **options).unwrapped.model


def drawn(**options):
    states, _ = jax.jit(jax.vmap(model_of(**options).reset))(jax.random.split(jax.random.key(0), DRAWS))
    return states


def moved(states):
    """For each episode and entry host, whether it leads to another server than on the official network."""
    gates = {"User1": 1, "User2": 1, "User3": 0, "User4": 0}
    network = Cage2().network
    return np.stack([states.world.gates.get(network.host_number(host)) != gate for host, gate in gates.items()], 1)


def assert_share(happened, chance):
    assert np.mean(happened) == pytest.approx(chance, abs=4.5 * np.sqrt(chance * (1 - chance) / DRAWS))


def assert_shares(values, chances):
    assert sum(chances.values()) == pytest.approx(1)
    for value, chance in chances.items():
        assert_share(np.isclose(values, value), chance)


def test_the_default_is_what_recurrent_ppo_trains_in():
    assert model_of() == Task(Cage2(ATTACKERS)).advise().training_model() != model_of(users=0)


@pytest.mark.slow
def test_the_default_frequencies_are_those_of_the_manual():
    states = drawn()
    world = states.world
    assert_shares(states.attacker, {0: 1 / 3, 1: 1 / 3, 2: 1 / 3})
    assert_shares(world.users, {0: 0.7, 0.2: 0.1, 0.5: 0.1, 0.9: 0.1})
    assert_shares(world.pause, {0: 0.85, 0.15: 0.05, 0.4: 0.05, 0.7: 0.05})
    assert_shares(world.taste, {0: 0.8, 1: 0.1, 2: 0.1})
    assert_shares(world.rules, {0: 0.8, 1: 0.2})
    for steps, chance in {0: 0.88, 1: 0.12 * 0.2, 4: 0.12 * 0.8**3 * 0.2}.items():
        assert_share(states.waiting == steps, chance)
    assert_share(moved(states).any(axis=1), 0.12 * (1 - 0.25**4))
    assert_share(moved(states).all(axis=1), 0.12 * 0.75**4)
    assert_share((world.users == 0) & (world.pause == 0) & (world.taste == 0) & (world.rules == 0), 0.7 * 0.85 * 0.64)


@pytest.mark.slow
def test_each_way_to_write_a_range_gives_its_frequencies():
    states = drawn(
        attacker={"B_lineAgent": 3, "meander": 1, "sleep": 0},
        users={"low": 0.2, "high": 0.6},
        pause=np.array([0.1, 0.3]),
        delay={"low": 2, "high": 5},
        exploit_choice=("uniform", "last"),
        rules="current",
        moved_links=0.5,
    )
    world = states.world
    assert_shares(states.attacker, {0: 0.75, 1: 0.25, 2: 0})
    for below, chance in {0.1999: 0, 0.3: 0.25, 0.5: 0.75, 0.6001: 1}.items():
        assert_share(world.users < below, chance)
    assert_shares(world.pause, {0.1: 0.5, 0.3: 0.5})
    assert_shares(states.waiting, dict.fromkeys(range(2, 6), 0.25))
    assert_shares(world.taste, {EXPLOIT_CHOICES.index("uniform"): 0.5, EXPLOIT_CHOICES.index("last"): 0.5})
    assert_shares(world.rules, {RULES.index("current"): 1})
    assert_share(moved(states).all(axis=1), 0.5**4)
    assert_share((states.attacker == 1) & (world.users < 0.3) & (states.waiting == 2), 0.25**3)


@pytest.mark.slow
@pytest.mark.parametrize("attacker", ["b_line", "meander"])
def test_ranges_of_one_value_play_as_that_fixed_world(attacker):
    world = {"attacker": attacker, "delay": 2, "pause": 0.3, "exploit_choice": "last", "rules": "current"}
    pinned = gymnasium.make(WORLDS, users=0.5, moved_links=1, **world)
    fixed = gymnasium.make("mobal/Cage2-v0", green=True, scenario_file="crossed-links", **world)
    total = 0
    for seed in range(3):
        pinned.reset(seed=seed)
        fixed.reset(seed=seed)
        for action in np.random.default_rng(seed).integers(145, size=60):
            (seen, reward, *_), (expected, expected_reward, *_) = pinned.step(action), fixed.step(action)
            assert (seen.tolist(), reward) == (expected.tolist(), expected_reward)
            if seed == 0:
                assert pinned.unwrapped.events() == fixed.unwrapped.events()
            total += reward
    assert total < -50


@pytest.mark.slow
def test_single_vector_and_sb3_episodes_agree_and_each_has_a_new_world():
    from mobal_gym.sb3 import SB3VecEnv

    options, copies = {"users": {"low": 0, "high": 1}, "max_episode_steps": 20}, 3
    actions = np.random.default_rng(0).integers(145, size=(20, copies))
    envs, sb3 = gymnasium.make_vec(WORLDS, copies, **options), SB3VecEnv(gymnasium.make_vec(WORLDS, copies, **options))
    envs.reset(seed=7)
    sb3.seed(7)
    sb3.reset()
    first_users = envs._carry[1].world.users
    seen, rewards = map(np.array, zip(*(envs.step(each)[:2] for each in actions), strict=True))
    np.testing.assert_allclose([sb3.step(each)[1] for each in actions], rewards, rtol=1e-6)
    assert len({*first_users.tolist(), *sb3.envs._carry[1].world.users.tolist()}) == 2 * copies
    for number in range(copies):
        env = gymnasium.make(WORLDS, **options)
        env.reset(seed=7 + number)
        for step, action in enumerate(actions[:, number]):
            env = pickle.loads(pickle.dumps(env)) if step == 10 else env
            observation, reward, *_ = env.step(action)
            assert (observation.tolist(), reward) == (seen[step, number].tolist(), rewards[step, number])
    assert seen.any()


def test_models_with_other_ranges_share_no_compiled_code():
    ranges = [[0, 1], {"low": 0, "high": 1}, {0: 1, 1: 2}, 0, None]
    assert len({model_of(**{name: given}) for name in ("users", "pause") for given in ranges}) == 9
    assert model_of(users=[0, 1]) == model_of(users={0: 5, 1: 5}) == pickle.loads(pickle.dumps(model_of(users=[0, 1])))


def test_it_takes_another_network():
    model = model_of(scenario_file=generate_network(20, 1))
    assert jax.eval_shape(model.reset, jax.random.key(0))[1].shape == (80,)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"users": 1.5}, "users is 1.5; give a number from 0 to 1"),
        ({"users": True}, "users is True"),
        ({"users": [[0, 1]]}, "users is"),
        ({"pause": float("nan")}, "pause is nan"),
        ({"pause": (0, 0.5)}, "could mean two things"),
        ({"pause": {"low": 0.5, "high": 0.1}}, "down to"),
        ({"pause": {"low": 0.5}}, "both 'low' and 'high'"),
        ({"pause": []}, "has 0 values"),
        ({"pause": {0.1: 0}}, "every weight"),
        ({"pause": {0.1: -1}}, "the weight of pause 0.1 is -1"),
        ({"delay": 1.5}, "whole number"),
        ({"delay": range(10**12)}, "give from 1 to 1,000"),
        ({"attacker": ["bline"]}, "did you mean 'b_line'"),
        ({"rules": {"low": 0, "high": 1}}, "unknown rules"),
        ({"exploit_choice": "first"}, "unknown exploit_choice"),
        ({"pauses": 0.1}, "did you mean 'pause'"),
        ({"green": True}, "give users"),
        ({"backend": "cyborg"}, "only the twin"),
    ],
    ids=str,
)
def test_a_bad_range_is_refused(options, words):
    for make in (gymnasium.make, gymnasium.make_vec):
        with pytest.raises(UsageError, match=words):
            make(WORLDS, **options)
