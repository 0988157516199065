"""JAX's process-wide state changes no episode."""

import runpy
import subprocess
import sys
from functools import cache

import gymnasium
import jax
import numpy as np
import pytest
from jax._src import config

import release_facts
from helpers import play
from mobal_bench import make_agent
from mobal_gym import Cage2, Recovery, _flags, _jit
from mobal_gym.jax_tools import with_standard_flags

FLAGS = [
    (jax.enable_x64, True),
    (jax.threefry_partitionable, False),
    (jax.numpy_rank_promotion, "raise"),
    (jax.numpy_dtype_promotion, "strict"),
    (jax.default_prng_impl, "rbg"),
]


@pytest.mark.parametrize(("flag", "value"), FLAGS, ids=[flag.name for flag, _ in FLAGS])
def test_environments(flag, value):
    for env in release_facts.ENVS[0], release_facts.ENVS[3]:
        expected = release_facts.env_episodes(*env)
        with flag(value):
            assert release_facts.env_episodes(*env) == expected
            assert flag.value == value


@pytest.mark.parametrize(
    ("name", "settings", "model"),
    [
        ("cardiff", {}, Cage2()),
        ("ppo", {}, Cage2()),
        ("pomcp", {"env": "recovery", "simulations": 50}, Recovery()),
        ("mobal-plus", {"env": "recovery", "components": 1, "scenario": "misspecified"}, Recovery(1)),
        pytest.param("mobal", {}, Cage2(), marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_agents(name, settings, model):
    expected = play(make_agent(name, **settings), model, 3)
    with jax.enable_x64(True), jax.threefry_partitionable(False), jax.numpy_rank_promotion("raise"):
        assert play(make_agent(name, **settings), model, 3) == expected


DRAWS = [
    ("jax_high_dynamic_range_gumbel", True),
    ("jax_random_seed_offset", 1),
    ("jax_legacy_random_uniform", False),
    ("jax_random_normal_mode", "high"),
]


def draws():
    key = jax.random.key(0)
    return [draw(key, (50,)).tolist() for draw in (jax.random.gumbel, jax.random.uniform, jax.random.normal)]


@pytest.mark.parametrize(("name", "value"), [each for each in DRAWS if each[0] in config.config_states])
def test_flags_that_change_draws(name, value):
    expected = draws()
    with config.config_states[name](value):
        assert with_standard_flags(draws)() == expected != draws()


def test_ppo_samples_the_same_actions_under_another_gumbel():
    expected = play(make_agent("ppo"), Cage2(), 3)
    with config.config_states["jax_high_dynamic_range_gumbel"](True):
        assert play(make_agent("ppo"), Cage2(), 3) == expected


def test_without_jaxs_private_modules_its_public_flags_are_still_set(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("os.register_at_fork", lambda **_: None)
        for name in ("config", "xla_bridge"):
            patch.setitem(sys.modules, f"jax._src.{name}", None)
        without = runpy.run_path(_flags.__file__)
    assert {flag.name for flag, _ in FLAGS} <= without["_FLAGS"].keys() < config.config_states.keys()
    without["_note_fork"]()
    expected = draws()
    with jax.threefry_partitionable(False):
        assert without["with_standard_flags"](draws)() == expected != draws()


def refuse(*_, **__):
    raise jax.errors.JaxRuntimeError("unknown attribute")


@pytest.mark.parametrize("lacks", [None, "the module", "the attribute"])
def test_one_kernel_is_a_plain_call_where_jax_has_no_routines(lacks, monkeypatch):
    monkeypatch.setattr(_jit, "_has_routines", cache(_jit._has_routines.__wrapped__))
    if lacks == "the module":
        monkeypatch.setitem(sys.modules, "jax.experimental.xla_metadata", None)
    elif lacks:
        monkeypatch.setattr("jax.experimental.xla_metadata.set_xla_metadata", refuse)
    doubled = _jit.jit(lambda number: _jit.one_kernel(jax.lax.add, number, number))
    assert doubled(np.int32(3)) == 6
    assert (_jit.ONE_KERNEL in doubled.lower(np.int32(3)).as_text()) == (lacks is None)


def test_a_fork_after_jax_has_started_says_to_spawn_and_one_before_works():
    code = """
import gymnasium
def run():
    envs = gymnasium.make_vec("mobal_gym:mobal/Cage2-v0", 2, "async", {"context": "fork"})
    print(envs.reset(seed=0)[0].shape, flush=True)
    envs.close()
run()
gymnasium.make("mobal/Cage2-v0").reset(seed=0)
run()
"""
    finished = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=100, check=False)
    assert finished.stdout == "(2, 52)\n"
    assert '"context": "spawn"' in finished.stderr


@pytest.mark.slow
def test_spawned_workers_play_the_native_episodes():
    spawned = gymnasium.make_vec("mobal/Cage2-v0", 2, "async", {"context": "spawn"})
    native = gymnasium.make_vec("mobal/Cage2-v0", 2)
    assert release_facts.episodes(spawned, [1])[0] == release_facts.episodes(native, [1])[0]
    spawned.close()
