"""A copy of an environment has the original's future, until it gets a generator of its own."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest

from mobal_gym.cage2 import Cage2, CyborgEnv, Network, State

CAGE2 = "mobal_gym:mobal/Cage2-v0"
MAKERS = {
    "twin": lambda: gymnasium.make(CAGE2, green=True),
    "unpacked twin": lambda: gymnasium.make(CAGE2, attacker="b_line_pausing"),
    "cyborg": lambda: gymnasium.make(CAGE2, backend="cyborg", green=True),
    "vector": lambda: gymnasium.make_vec(CAGE2, 2, green=True),
    "cyborg vector": lambda: gymnasium.make_vec(CAGE2, 1, backend="cyborg", green=True),
}


def future(env, steps=15):
    idle = np.zeros(env.action_space.shape, int)
    return b"".join(env.step(idle)[0].tobytes() for _ in range(steps))


def reseeded(env, seed):
    twin = copy.deepcopy(env)
    twin.np_random = np.random.default_rng(seed)
    return twin


@pytest.mark.parametrize(
    "kind",
    [
        "twin",
        "cyborg",
        "vector",
        *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("unpacked twin", "cyborg vector")),
    ],
)
def test_a_new_generator_gives_a_copy_its_own_future(kind):
    env = MAKERS[kind]()
    env.reset(seed=1)
    whole = future(env, 20)
    env.reset(seed=1)
    past = future(env, 5)
    futures = [future(reseeded(env, seed)) for seed in (0, 1, 2, 0)]
    assert len(set(futures)) == 3
    assert futures[0] == futures[3]
    assert past + future(copy.deepcopy(env)) == past + future(env) == whole
    again = reseeded(env, 0)
    again.reset(seed=1)
    assert future(again, 20) == whole


@pytest.mark.parametrize("backend", ["jax", "cyborg"])
def test_a_new_generator_keeps_the_state_and_decides_the_next_episode(backend):
    env = gymnasium.make(CAGE2, backend=backend, green=True)
    env.reset(seed=1)
    future(env, 25)
    assert reseeded(env, 0).step(0)[1] == env.step(0)[1] < -10
    episodes = []
    for seed in (0, 1, 0):
        env.np_random = np.random.default_rng(seed)
        env.reset()
        episodes.append(future(env))
    assert episodes[0] == episodes[2] != episodes[1]


def test_pickles_of_the_releases_find_their_classes():
    for module, kind in {"_model": Cage2, "_cyborg": CyborgEnv, "_network": Network, "_state": State}.items():
        assert pickle.loads(f"cmobal_gym.cage2.{module}\n{kind.__name__}\n.".encode()) is kind


@pytest.mark.parametrize("backend", ["jax", "cyborg"])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"])
def test_copies_of_an_environment_that_was_never_reset_play_different_episodes(backend, clone):
    original = gymnasium.make(CAGE2, backend=backend, green=True)
    copies = [clone(original) for _ in range(3)]
    for env in copies:
        env.reset()
    assert len(set(map(future, copies))) == 3
