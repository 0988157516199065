"""The native vector environment against Gymnasium's own `SyncVectorEnv`."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from helpers import ROOT
from mobal_gym import UsageError
from mobal_gym._registry import MAKERS

CAGE2, RECOVERY = "mobal_gym:mobal/Cage2-v0", "mobal_gym:mobal/Recovery-v0"
every_mode = pytest.mark.parametrize("mode", AutoresetMode)
both_backends = pytest.mark.parametrize("backend", ["jax", "cyborg"])


def staggered(envs, mode):
    """B-line's first steps depend on the seed alone, and the middle copy begins two steps late."""
    seen = [envs.reset(seed=3)[0]]
    for step in range(12):
        if step == 2:
            seen.append(envs.reset(seed=9, options={"reset_mask": np.array([False, True, False])})[0])
        observations, rewards, terminated, truncated, info = envs.step(np.full(3, 133))
        seen += [terminated, truncated, rewards < 0, sorted(info), info.get("_final_obs")]
        if step < 3:
            seen += [observations, rewards]
        if step in (3, 5):
            seen += [observations[truncated], list(info.get("final_obs", ()))]
        if mode == AutoresetMode.DISABLED and truncated.any():
            envs.reset(options={"reset_mask": truncated})
    return seen


@every_mode
def test_each_autoreset_mode_with_a_reset_mask(mode):
    native = gymnasium.make_vec(CAGE2, 3, max_episode_steps=4, autoreset_mode=mode)
    plain = gymnasium.make_vec(CAGE2, 3, "sync", {"autoreset_mode": mode}, max_episode_steps=4)
    assert native.metadata["autoreset_mode"] == mode
    np.testing.assert_equal(staggered(native, mode), staggered(plain, mode))


BATCHES = {env_id: (env_id, {}) for env_id in MAKERS} | {
    "mobal/Tabular-v0": ("mobal/Tabular-v0", {"file": ROOT / "tests/release/c80c76b/door.pomdp"}),
    "python defender": ("mobal/Cage2Red-v0", {"defender": "random"}),
}


def until_the_first_ends(envs):
    """All that a batch returns while chance is fixed by its seeds. The middle copy begins one step late."""
    actions = np.ones(envs.action_space.shape, int)
    returned = [envs.reset(seed=3), envs.step(actions)]
    returned.append(envs.reset(seed=9, options={"reset_mask": np.array([False, True, False])}))
    _, *rest = envs.step(actions)  # Under SameStep, these observations begin episodes that have no seed.
    return [*returned, rest]


@every_mode
@pytest.mark.parametrize(("env_id", "options"), BATCHES.values(), ids=BATCHES)
@pytest.mark.slow
def test_each_batch_returns_the_infos_that_gymnasiums_own_does(env_id, options, mode):
    ours = gymnasium.make_vec(env_id, 3, max_episode_steps=2, autoreset_mode=mode, **options)
    theirs = gymnasium.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, max_episode_steps=2, **options)
    assert data_equivalence(until_the_first_ends(ours), until_the_first_ends(theirs), exact=True)


@pytest.mark.parametrize(("env_id", "options"), BATCHES.values(), ids=BATCHES)
def test_what_is_written_into_one_environments_metadata_reaches_no_other(env_id, options):
    for make in (gymnasium.make, gymnasium.make_vec):
        first = make(env_id, **options)
        first.metadata["mark"] = True
        assert "mark" not in make(env_id, **options).metadata


def test_what_cannot_be_done_is_named():
    envs = gymnasium.make_vec(CAGE2, 2, max_episode_steps=1, autoreset_mode="Disabled")
    envs.reset(seed=0)
    envs.step([0, 0])
    with pytest.raises(gymnasium.error.ResetNeeded):
        envs.step([0, 0])
    with pytest.raises(UsageError, match="2 booleans"):
        envs.reset(options={"reset_mask": np.ones(3, bool)})


@every_mode
@pytest.mark.parametrize("kind", ["native", "sync"])
def test_sb3_sees_the_same_episode_boundaries_under_each_mode(mode, kind):
    from mobal_gym.sb3 import SB3VecEnv

    how = (
        {"autoreset_mode": mode}
        if kind == "native"
        else {"vectorization_mode": kind, "vector_kwargs": {"autoreset_mode": mode}}
    )
    envs = SB3VecEnv(gymnasium.make_vec(CAGE2, 2, max_episode_steps=3, **how))
    envs.seed(0)  # Some exploits leave no trace, and the last check needs one that does.
    envs.reset()
    steps = [envs.step(np.zeros(2, int)) for _ in range(9)]
    assert [int(step[2].all()) for step in steps] == [0, 0, 1] * 3
    assert steps[-1][3][0]["terminal_observation"].any()
    assert not steps[-1][0].any()
    assert np.shape(envs.env_method("action_masks")) == (2, 145)
    assert envs.has_attr("action_masks")


@both_backends
@pytest.mark.parametrize(("limit", "truncations"), [(None, 1), (-1, 0)])
def test_time_limits_mean_what_they_mean_to_make(backend, limit, truncations):
    envs = gymnasium.make_vec(CAGE2, 1, backend=backend, max_episode_steps=limit)
    envs.reset(seed=0)
    assert sum(envs.step([0])[3][0] for _ in range(101)) == truncations


@both_backends
@pytest.mark.parametrize("mode", ["rgb_array_list", "ansi_list"])
def test_the_list_render_modes(backend, mode):
    env, envs = (make(CAGE2, backend=backend, render_mode=mode) for make in (gymnasium.make, gymnasium.make_vec))
    for each, action in ((env, 133), (envs, [133])):
        each.reset(seed=0)
        each.step(action)
    frames = env.render()
    assert len(frames) == 2
    np.testing.assert_equal(envs.render()[0], frames)


@pytest.mark.parametrize(("env_id", "options"), [(CAGE2, {}), (CAGE2, {"backend": "cyborg"}), (RECOVERY, {})])
def test_float_observations_are_the_same_numbers_in_a_box(env_id, options):
    for make in (gymnasium.make, gymnasium.make_vec):
        plain, boxed = (
            make(env_id, float_observations=floats, render_mode="ansi", **options) for floats in (False, True)
        )
        actions = [plain.action_space.sample() for _ in range(8)]
        seen = [[env.reset(seed=0)[0], *(env.step(action)[0] for action in actions)] for env in (plain, boxed)]
        np.testing.assert_array_equal(*seen)
        assert all(each.dtype == np.float32 and each in boxed.observation_space for each in seen[1])
        assert boxed.render() == plain.render()


def test_the_masked_decoys_are_those_that_cyborg_cannot_start():
    env = gymnasium.make(CAGE2, backend="cyborg", attacker="sleep").unwrapped
    for action in range(28, 132):
        env.reset(seed=0)
        before = sum(len(host.processes) for host in env._controller.state.hosts.values())
        env.step(action)
        assert env.action_masks()[action] == (
            sum(len(h.processes) for h in env._controller.state.hosts.values()) > before
        )
