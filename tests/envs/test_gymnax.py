"""The gymnax environments, under whichever of gymnax 0.0.9 and 1.x is installed."""

import runpy
import sys
from functools import partial
from importlib.metadata import version

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gymnax.environments import environment, spaces
from gymnax.wrappers.purerl import FlattenObservationWrapper, LogWrapper

import mobal_gym
from helpers import ROOT
from mobal_gym import UsageError
from mobal_gym.gymnax import make
from mobal_gym.jax_tools import key_words, split_words

SIX_VALUES = not version("gymnax").startswith("0.")
needs_rejax = pytest.mark.skipif(SIX_VALUES, reason="rejax trains only with gymnax 0.0.9")
RECOVERY, CAGE2, WORLDS, TABULAR = (f"mobal/{name}-v0" for name in ("Recovery", "Cage2", "Cage2Worlds", "Tabular"))
DOOR = {"file": ROOT / "tests/release/c80c76b/door.pomdp"}
KEY = jax.random.key(0)
slow = partial(pytest.param, marks=pytest.mark.slow)


def gymnasium_keys(seed):
    """The keys of a Gymnasium environment's reset and steps."""
    words = key_words(np.random.default_rng(seed))
    while True:
        words, key = jax.jit(split_words)(words)
        yield key


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        (RECOVERY, {}),
        (TABULAR, DOOR),
        slow(RECOVERY, {"n_components": 9, "topology": "star", "p_attack": 0.05}),
        slow(CAGE2, {"attacker": "meander", "green": True, "theta": 0.9}),
        slow(WORLDS, {"attacker": "b_line", "users": [0.2, 0.9]}),
    ],
    ids=["recovery", "tabular", "recovery-box", "cage2", "worlds"],
)
def test_an_episode_is_gymnasiums_when_the_keys_are(env_id, options):
    env, params = make(env_id, max_episode_steps=25, **options)
    reference = gymnasium.make(env_id, max_episode_steps=25, float_observations=True, **options)
    keys, total = gymnasium_keys(3), 0
    observation, state = env.reset(next(keys), params)
    expected, _ = reference.reset(seed=3)
    for step, action in enumerate(jax.vmap(env.action_space(params).sample)(jax.random.split(KEY, 25)), 1):
        np.testing.assert_array_equal(observation, expected, strict=True)
        assert env.observation_space(params).contains(observation)
        assert env.state_space(params).contains(state)
        observation, state, reward, *ends, info = env.step(next(keys), state, action, params)
        expected, expected_reward, *expected_ends, _ = reference.step(np.asarray(env.to_model_action(action)))
        assert reward == pytest.approx(expected_reward, rel=1e-6)
        assert ends == (expected_ends if SIX_VALUES else [any(expected_ends)])
        assert state.time == step % 25
        total += abs(reward)
    assert total > 0
    assert info["discount"] == SIX_VALUES
    if SIX_VALUES:
        np.testing.assert_array_equal(info["final_observation"], expected)


@pytest.mark.parametrize("env_id", [each for each in gymnasium.registry if each.startswith("mobal/")])
def test_every_id_gives_what_gymnaxs_own_step_and_wrappers_expect(env_id):
    env, params = make(f"mobal_gym:{env_id}", **(DOOR if env_id == TABULAR else {}))
    assert isinstance(env, environment.Environment)
    assert isinstance(params, environment.EnvParams)
    assert (env.name, params.max_steps_in_episode) == (env_id, 100)

    def one_step(env, step, key):
        return step(key, env.reset(key, params)[1], env.action_space(params).sample(key), params)

    ours = jax.eval_shape(partial(one_step, env, env.step), KEY)
    assert ours == jax.eval_shape(partial(one_step, env, partial(environment.Environment.step, env)), KEY)
    assert len(ours) == 5 + SIX_VALUES
    wrapped = LogWrapper(FlattenObservationWrapper(env))
    logged = jax.eval_shape(partial(one_step, wrapped, wrapped.step), jax.random.PRNGKey(0))
    assert "returned_episode_returns" in logged[-1]


@pytest.mark.slow
def test_in_a_batch_only_the_episodes_that_end_get_a_new_world():
    env, params = make(WORLDS, users={"low": 0, "high": 1}, max_episode_steps=3)
    _, states = jax.vmap(env.reset, (0, None))(jax.random.split(KEY, 4), params)
    states, step = states.replace(time=jnp.array([0, 2, 1, 2])), jax.vmap(env.step, (0, 0, None, None))
    seen, after, *_, done, _ = step(jax.random.split(jax.random.key(1), 4), states, 0, params)
    assert done.tolist() == (after.hidden.world.users != states.hidden.world.users).tolist() == [0, 1, 0, 1]
    assert after.time.tolist() == [1, 0, 2, 0]
    assert len(set(after.hidden.world.users.tolist())) == 4
    assert not seen[done].any()


def test_a_batch_may_vary_the_parameters():
    env, params = make(RECOVERY)
    _, state = env.reset(KEY)

    def compromised(p_attack):
        return env.step(KEY, state, 0, params.replace(theta=p_attack))[1].hidden

    assert jax.vmap(compromised)(jnp.array([0.0, 1.0])).tolist() == [[False] * 3, [True] * 3]


def test_bits_become_a_number_or_a_box():
    numbered, boxed = make(RECOVERY)[0], make(RECOVERY, discrete_actions=False)[0]
    assert (type(numbered.action_space()), numbered.action_space().n) == (spaces.Discrete, 8)
    assert (type(boxed.action_space()), boxed.action_space().shape) == (spaces.Box, (3,))
    assert numbered.to_model_action(6).tolist() == boxed.to_model_action([0.4, 0.6, 1]).tolist() == [0, 1, 1]
    assert make(RECOVERY, n_components=9)[0].action_space().shape == (9,)
    assert make(RECOVERY, n_components=9, discrete_actions=True)[0].num_actions == 512


def test_observations_may_keep_the_models_type():
    env, params = make(CAGE2, float_observations=False)
    assert jax.eval_shape(env.reset, KEY, params)[0].dtype == env.observation_space(params).dtype == np.int8


@pytest.mark.parametrize("env_id", [RECOVERY, WORLDS])
def test_it_steps_in_64_bit_mode(env_id):
    with jax.enable_x64():
        env, params = make(env_id)
        seen, state = jax.eval_shape(env.reset, KEY, params)
        assert jax.eval_shape(lambda state: env.step(KEY, state, 0, params)[:2], state) == (seen, state)


@pytest.mark.parametrize(
    ("env_id", "options", "words"),
    [
        ("Cage2-v0", {}, "did you mean 'mobal/Cage2-v0'"),
        (CAGE2, {"backend": "CybORG"}, "not written in JAX"),
        (CAGE2, {"attacker": "red.py:Red"}, "attacker of your own"),
        (CAGE2, {"render_mode": "ansi"}, "does not render"),
        (CAGE2, {"atacker": "meander"}, "'atacker'; its options are attacker"),
        (CAGE2, {"max_episode_steps": 0}, "max_episode_steps is 0"),
        (CAGE2, {"discrete_actions": False}, "no other form"),
        (RECOVERY, {"n_components": 40, "discrete_actions": True}, "numbering ends at 16"),
        (TABULAR, {}, "missing a required argument: 'file'"),
        (WORLDS, {"pause": 2}, "pause is 2"),
    ],
    ids=str,
)
def test_what_cannot_be_played_is_refused(env_id, options, words):
    with pytest.raises(UsageError, match=words):
        make(env_id, **options)


@pytest.mark.parametrize(("discrete", "action"), [(True, 8), (True, -1), (True, 0.5), (True, [0, 1, 1]), (False, 1)])
def test_a_wrong_action_is_refused(discrete, action):
    env, params = make(RECOVERY, discrete_actions=discrete)
    with pytest.raises(UsageError, match="action"):
        env.step(KEY, env.reset(KEY, params)[1], action, params)


def test_without_gymnax_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnax", None)
    with pytest.raises(UsageError, match="gymnax extra"):
        mobal_gym.gymnax.make(CAGE2)


@needs_rejax
@pytest.mark.slow
@pytest.mark.parametrize("discrete", [True, False])
def test_rejax_learns_to_leave_safe_components_alone(discrete):
    from rejax import PPO

    env, params = make(RECOVERY, p_attack=0.0, max_episode_steps=10, discrete_actions=discrete)
    sizes = {"total_timesteps": 8192, "eval_freq": 8192, "num_envs": 32, "num_steps": 16, "num_minibatches": 2}
    ppo = PPO.create(env=env, env_params=params, learning_rate=0.01, gamma=0.5, normalize_observations=True, **sizes)
    _, (lengths, returns) = jax.jit(ppo.train)(KEY)
    before, after = returns.mean(axis=1)
    assert (lengths == 10).all()
    assert before < -5
    assert after > -1  # Blocking nothing costs nothing.


@needs_rejax
@pytest.mark.slow
def test_the_example_scores_its_seeds_as_one_method():
    results = runpy.run_path(str(ROOT / "examples/train_rejax.py"))["main"](steps=1, seeds=2, episodes=100)
    (method,) = results.to_dict()["methods"]
    assert (method["agent"], method["runs"]) == ("mine", 2)
    assert len(set(method["run_costs"])) == 2
    # After one update the policies are still all but uniform. Sleeping would cost seven times as much.
    assert method["run_costs"] == pytest.approx([results[-1]["cost_mean"]] * 2, rel=0.3)


@pytest.mark.slow
def test_the_speed_probe_gives_the_environments_time_over_the_models(monkeypatch):
    from mobal_bench._speed import env_probes, timing

    readings = iter([0, 50, 50, 60, 60, 63, 63, 65])  # The environment and the model compile, then take 3 and 2.
    monkeypatch.setattr(timing, "perf_counter", partial(next, readings))
    assert env_probes.gymnax_overhead(RECOVERY, count=2, rounds=1) == 1.5
