"""One conformance suite over every environment."""

import copy
import pickle
import random

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from mobal_gym import UsageError
from mobal_gym.cage2 import ACTION_NAMES, action_number

RECOVERY, CAGE2 = "mobal_gym:mobal/Recovery-v0", "mobal_gym:mobal/Cage2-v0"
NATIVE = [(RECOVERY, {}), (CAGE2, {}), (CAGE2, {"attacker": "meander", "rules": "current"})]
EVERY = [*NATIVE, (CAGE2, {"backend": "cyborg"}), (CAGE2, {"backend": "cyborg", "attacker": "meander"})]
every_env = pytest.mark.parametrize(("env_id", "options"), EVERY, ids=str)


def actions_for(env, steps=30):
    env.action_space.seed(1)
    return [env.action_space.sample() for _ in range(steps)]


def play(env, actions):
    return [(seen.tolist(), *rest) for seen, *rest in map(env.step, actions)]


@every_env
def test_env_checkers(env_id, options):
    from stable_baselines3.common.env_checker import check_env as sb3_check_env

    check_env(gymnasium.make(env_id, **options).unwrapped)
    sb3_check_env(gymnasium.make(env_id, **options))


@every_env
def test_episodes_follow_from_the_seed_alone(env_id, options):
    first, second = gymnasium.make(env_id, **options), gymnasium.make(env_id, **options)
    actions = actions_for(first)
    first.reset(seed=5)
    alone = play(first, actions)
    outer = random.getstate()
    first.reset(seed=5)
    second.reset(seed=2**32 + 5)
    together, other = zip(*((play(first, [a])[0], play(second, [a])[0]) for a in actions), strict=True)
    assert list(together) == alone != list(other)
    assert random.getstate() == outer
    assert all(info == {} for *_, info in alone)


@every_env
def test_copies_made_mid_episode_play_on_alike(env_id, options):
    env = gymnasium.make(env_id, **options)
    actions = actions_for(env)
    env.reset(seed=0)
    play(env, actions[:9])
    futures = []
    for each in (pickle.loads(pickle.dumps(env)), copy.deepcopy(env), env):
        futures.append((play(each, actions), each.reset()[0].tolist(), play(each, actions)))
    assert futures[0] == futures[1] == futures[2]


@every_env
def test_rendering_and_truncation(env_id, options):
    text, picture = (gymnasium.make(env_id, render_mode=mode, **options) for mode in ("ansi", "rgb_array"))
    for env in (text, picture):
        env.reset(seed=0)
    frames = text.render(), picture.render()
    for env in (text, picture):
        assert [step[3] for step in play(env, actions_for(env, 100))] == [False] * 99 + [True]
    assert text.render() != frames[0]
    assert frames[1].shape == (400, 720, 3)
    assert (picture.render() != frames[1]).any()


@pytest.mark.parametrize("backend", ["jax", "cyborg"])
@pytest.mark.parametrize("action", [145, -1, 2.5, "Sleep", None, [1, 2], True, 2**70])
def test_bad_cage2_action(backend, action):
    env = gymnasium.make(CAGE2, backend=backend)
    env.reset(seed=0)
    with pytest.raises(UsageError, match="action"):
        env.step(action)


@pytest.mark.parametrize("action", [[0, 1], [0, 2, 0], [0, 0.5, 0], [0, np.nan, 0], 1, [[0], 1, 0]])
def test_bad_recovery_action(action):
    env = gymnasium.make(RECOVERY)
    env.reset(seed=0)
    with pytest.raises(UsageError, match="action"):
        env.step(action)


@pytest.mark.parametrize(
    ("env_id", "options", "message"),
    [
        (CAGE2, {"attacker": "bline"}, "did you mean 'b_line'"),
        (CAGE2, {"rules": "old"}, "unknown rules 'old'"),
        (CAGE2, {"backend": "cybor"}, "did you mean 'cyborg'"),
        (CAGE2, {"theta": 1.5}, "theta is 1.5"),
        (CAGE2, {"theta": {"User2": [1, 0]}}, "give 5 rates"),
        (CAGE2, {"theta": 0.5, "backend": "cyborg"}, "no theta"),
        (CAGE2, {"scenario_file": "missing.yaml", "backend": "cyborg"}, "cannot read missing.yaml"),
        (RECOVERY, {"n_components": 0}, "n_components is 0"),
        (RECOVERY, {"n_components": 10**9}, "n_components"),
        (RECOVERY, {"n_components": 50_000, "topology": "complete"}, "use line, ring or star"),
        (RECOVERY, {"p_attack": float("nan")}, "p_attack is nan"),
        (RECOVERY, {"topology": np.ones((3, 3))}, r"topology\[0, 0\]"),
        (RECOVERY, {"topology": np.zeros((2, 2))}, "3 x 3"),
    ],
)
def test_bad_option(env_id, options, message):
    with pytest.raises(UsageError, match=message):
        gymnasium.make(env_id, **options)


@pytest.mark.parametrize(("env_id", "options"), EVERY[:4], ids=str)
def test_vector_env_plays_the_single_envs_episodes(env_id, options):
    envs = gymnasium.make_vec(env_id, num_envs=3, max_episode_steps=20, **options)
    actions = actions_for(envs, 20)
    envs.reset(seed=7)
    steps = [envs.step(action) for action in actions]
    for i in range(3):
        env = gymnasium.make(env_id, max_episode_steps=20, **options)
        env.reset(seed=7 + i)
        expected = [step[:4] for step in play(env, [action[i] for action in actions])]
        assert [(seen[i].tolist(), *(column[i] for column in rest[:3])) for seen, *rest in steps] == expected
    seen, rewards, _, truncated, _ = envs.step(actions[0])
    assert seen in envs.observation_space
    assert not rewards.any()
    assert not truncated.any()


def test_vector_env_pickles_and_renders():
    envs = gymnasium.make_vec(CAGE2, num_envs=2, render_mode="ansi")
    envs.reset(seed=0)
    envs.step([0, 133])
    twin = pickle.loads(pickle.dumps(envs))
    assert twin.render()[1].startswith("Restore Enterprise0")
    for action in actions_for(envs):
        np.testing.assert_array_equal(twin.step(action)[0], envs.step(action)[0])


def test_sb3_vec_env_resets_on_the_last_step():
    from mobal_gym.sb3 import SB3VecEnv

    venv = SB3VecEnv(gymnasium.make_vec(CAGE2, num_envs=4, max_episode_steps=5))
    venv.seed(0)
    venv.reset()
    for _ in range(2):
        steps = [venv.step(np.zeros(4, int)) for _ in range(5)]
        seen, rewards, _, infos = steps[-1]
        assert [bool(step[2].all()) for step in steps] == [False] * 4 + [True]
        assert not seen.any()
        assert rewards.flags.writeable
        assert all(info["TimeLimit.truncated"] and info["terminal_observation"].any() for info in infos)


def test_action_numbers_are_the_challenges():
    env = gymnasium.make(CAGE2, backend="cyborg")
    env.reset(seed=0)
    assert tuple(map(str, env.unwrapped._challenge.env.env.possible_actions)) == ACTION_NAMES
    assert action_number("DecoyFemitter User2") == 51
