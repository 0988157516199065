"""A stored program computes what a fresh one does, is found only by its own function, and can be lost at no harm."""

import contextlib
import copy
import subprocess
import sys
from functools import partial
from types import SimpleNamespace
from unittest import mock

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from filelock import FileLock
from hypothesis import given
from hypothesis import strategies as st

from helpers import play, tiger
from mobal_agents import Task
from mobal_baselines import POMCP
from mobal_bench import make_agent
from mobal_gym import Cage2, ModelEnv, Recovery, _stepping
from mobal_gym._flags import flags_set_to
from mobal_gym._jit import choose
from mobal_gym.cage2._networks import machines
from mobal_gym.cage2._twin import dynamics
from mobal_gym.programs import executables, own_code, stored
from mobal_gym.programs.keys import key_of
from mobal_gym.programs.sources import digest_of_files
from mobal_gym.programs.stored import StoredJit, traced_key
from mobal_gym.recovery import ALERTS

TABLE = np.arange(5000, dtype=np.float32)
"""Large enough that JAX 0.12 would leave it out of a program."""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty one. `new_process` forgets what this process has loaded."""
    key_of(choose)  # A process looks for the digest of its sources only once.
    monkeypatch.setenv("MOBAL_CACHE_DIR", str(tmp_path / "cache"))
    new_process()
    return tmp_path / "cache"


def new_process():
    stored._LOADED.clear()


@pytest.fixture
def compiled():
    """Gives the number of stored programs that were compiled since its last call, by JAX's own count."""
    counts = {"all": 0, "seen": 0}

    def note(event, seconds, fun_name="", **_):
        counts["all"] += event.endswith("backend_compile_duration") and executables.NAME in fun_name

    def since():
        new, counts["seen"] = counts["all"] - counts["seen"], counts["all"]
        return new

    jax.monitoring.register_event_duration_secs_listener(note)
    yield since
    jax.monitoring.unregister_event_duration_listener(note)


def table_or(other, table=TABLE):
    """The result of one of our functions that holds a table."""
    return StoredJit(partial(choose, True, table), like=lambda other: other)(other)


def test_a_new_process_loads_the_program_and_gets_the_same_result(cache, compiled):
    np.testing.assert_array_equal(table_or(-TABLE), TABLE)
    assert compiled() == 1
    new_process()
    np.testing.assert_array_equal(table_or(-TABLE), TABLE)
    assert compiled() == 0


def test_one_changed_entry_of_a_large_array_makes_another_program(cache):
    table_or(-TABLE)
    changed = np.where(TABLE == 4321, 7, TABLE)
    new_process()
    np.testing.assert_array_equal(table_or(-TABLE, changed), changed)


@pytest.mark.parametrize("is_ours", [True, False])
def test_a_traced_key_covers_every_entry_of_a_large_array(is_ours):
    def key(table):
        return traced_key(partial(choose, True, table) if is_ours else lambda other: other + table, TABLE)

    with flags_set_to(jax_use_simplified_jaxpr_constants=True):  # From JAX 0.12 on, that is the default.
        assert key(TABLE) == key(TABLE.copy()) != key(np.where(TABLE == 4321, 7, TABLE))


def test_a_program_whose_text_does_not_tell_all_has_no_key():
    assert traced_key(lambda number: jax.pure_callback(abs, number, number), np.float32(1)) is None
    with flags_set_to(jax_use_simplified_jaxpr_constants=True):
        lowered = jax.jit(lambda other: other + TABLE).lower(TABLE)
    assert (executables.digest_of(lowered) is None) == (len(lowered.as_text()) < len(TABLE))


def test_only_flags_about_logs_and_caches_are_left_out_of_a_key(monkeypatch):
    def compiler(**flags):
        monkeypatch.setattr(stored, "jax", SimpleNamespace(config=SimpleNamespace(values=flags)))
        return stored._compiler()

    stored._machine()
    assert compiler() == compiler(jax_log_compiles=True) != compiler(jax_accurate_logistic=True)


def test_other_shapes_and_types_get_their_own_programs_and_tracers_none(cache):
    second = StoredJit(partial(choose, False, 0))
    for value in (np.float32(1.5), np.arange(3), np.int32(2), np.float32(2.5)):
        np.testing.assert_array_equal(second(value), value)
    np.testing.assert_array_equal(jax.vmap(second)(jnp.arange(3.0)), [0, 1, 2])


def test_models_that_differ_only_in_theta_share_their_code(cache, compiled):
    def step(p_attack):
        model, carry = Recovery(1, p_attack), (np.zeros(2, np.uint32), np.zeros(1, bool))
        return StoredJit(partial(_stepping._advance_all, model))(
            *jax.tree.map(lambda leaf: leaf[None], (carry, np.zeros(1, np.int32))), model.theta
        )[0][1].item()

    assert [step(0.0), step(1.0)] == [False, True]
    assert compiled() == 1


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:200] + bytes(9) + b[209:]])
def test_damaged_files_are_replaced(cache, compiled, damage):
    table_or(-TABLE)
    for file in cache.glob("*.npz"):
        file.write_bytes(damage(file.read_bytes()))
    for compiles in (2, 0):
        new_process()
        np.testing.assert_array_equal(table_or(-TABLE), TABLE)
        assert compiled() == compiles


def test_code_that_jax_cannot_load_is_compiled_again(cache):
    table_or(-TABLE)
    (file,) = (file for file in cache.glob("*.npz") if "code" in np.load(file))
    np.savez(file, names=["code"], code=np.zeros(100, np.uint8))
    new_process()
    np.testing.assert_array_equal(table_or(-TABLE), TABLE)


def test_a_cache_that_cannot_be_written_costs_only_time(cache):
    cache.touch()
    np.testing.assert_array_equal(table_or(-TABLE), TABLE)


def test_jaxs_switches_turn_it_off(cache):
    with jax.disable_jit():
        table_or(-TABLE)
    with jax._src.config.enable_compilation_cache(False):
        table_or(-TABLE)
    assert not cache.exists()


values = st.recursive(
    st.none() | st.booleans() | st.integers(0, 2) | st.sampled_from([0.0, 1.0, "1", b"1"]),
    lambda inner: st.lists(inner, max_size=3) | st.tuples(inner) | st.dictionaries(st.text("ab", max_size=1), inner),
    max_leaves=4,
)


@given(values, values)
def test_keys_are_equal_only_for_equal_data(first, second):
    assert (key_of(partial(choose, first)) == key_of(partial(choose, second))) == (repr(first) == repr(second))


SOURCE = b'''"""A module."""
RATE = 2
"""A constant."""
def step(state):
    """A function."""
    return RATE * state, "cost"
'''


@pytest.mark.parametrize(
    ("old", "new", "is_same"),
    [
        (b"def", b"# A comment.\n\ndef", True),
        (b'"""A ', b'"""Another ', True),
        (b'"""A function."""', b"", True),
        (b"\n", b"\r\n", True),
        (b"2", b"2.0", False),
        (b"*", b"+", False),
        (b"cost", b"loss", False),
        (b"def", b"no Python", False),
    ],
)
def test_the_digest_of_our_sources_follows_their_statements_alone(old, new, is_same):
    edited = SOURCE.replace(old, new)
    assert (digest_of_files({"a.py": edited}) == digest_of_files({"a.py": SOURCE})) == is_same
    assert (
        digest_of_files({"a.npz": edited}) != digest_of_files({"a.npz": SOURCE}) != digest_of_files({"b.npz": SOURCE})
    )


def test_a_function_is_known_by_its_code_and_not_by_its_line_or_its_docstring():
    def keys(source):
        found = {}
        exec(source, vars(dynamics), found)
        return [*map(key_of, found.values())]

    assert keys("def f(x): 'Old.'; return x") == keys("\n\ndef f(x): 'New.'; return x") != [None]
    assert len({*keys("f, g, h = lambda x: x + 1, lambda x: x + 2, lambda x: x - 1")}) == 3


def test_agents_that_differ_have_other_keys_and_equal_ones_the_same():
    variants = [{}, {"depth": 3}, {"rules": "current"}, {"attacker": "meander"}, {"scenario": "misspecified"}]
    keys, again = ([key_of(make_agent("pomcp", **each).decide) for each in variants] for _ in range(2))
    assert keys == again
    assert len(set(keys) - {None}) == len(variants)


def test_a_users_class_function_or_attribute_leaves_no_key():
    class Mine(Cage2):
        pass

    overridden = POMCP(Task(tiger()))
    assert key_of(overridden.decide)
    overridden.moves.allowed = lambda state: jnp.ones(3, bool)
    assert [key_of(each) for each in (Mine().step, overridden.decide, partial(choose, lambda: 1))] == [None] * 3


@pytest.mark.parametrize(
    ("owner", "name"),
    [(Cage2, "_cost"), (Cage2, "with_mean_costs"), (dynamics, "has"), (_stepping, "_MOST_PACKED_THETA")],
)
def test_a_patch_to_our_code_leaves_no_key_until_it_is_undone(owner, name, monkeypatch):
    model, key = Cage2(), key_of(Cage2().step)
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, lambda *_: 0)
        assert key_of(model.step) is None
    assert key_of(model.step) == key is not None


@pytest.mark.parametrize(
    ("table", "place"), [(ALERTS, (0, 0)), (machines.DECOY_PORTS, machines.Decoy.Apache)], ids=["array", "dict"]
)
def test_a_constant_that_is_changed_in_place_leaves_no_key_until_it_is_put_back(table, place):
    before = table[place]
    table[place] = 1
    try:
        assert key_of(Cage2().step) is None
    finally:
        table[place] = before
    assert key_of(Cage2().step)


def test_a_package_that_is_imported_under_a_patch_never_gets_a_key(monkeypatch, tmp_path):
    for name in ("_FILES", "_imported_a_patch", "_MODULES", "_NAMESPACES"):
        monkeypatch.setattr(own_code, name, copy.copy(getattr(own_code, name)))
    monkeypatch.setitem(sys.modules, "later", SimpleNamespace(__path__=[tmp_path]))
    with mock.patch.object(Cage2, "_cost"):
        own_code.register("later")
    assert key_of(Cage2().step) is None


def test_a_changed_model_leaves_no_trace_in_the_program_of_an_equal_one(cache):
    """Their fingerprints are equal, since one is taken only once."""
    changed, plain = Recovery(2, 0.5), Recovery(2, 0.5)
    assert changed == plain
    changed.graph = changed.graph * 0

    def share_compromised(model):
        words, states = np.arange(400, dtype=np.uint32).reshape(200, 2), np.tile([True, False], (200, 1))
        return _stepping.BatchStepper(model).advance((words, states), np.zeros((200, 2), np.int32))[0][1][:, 1].mean()

    assert [share_compromised(changed), share_compromised(plain)] == [pytest.approx(0.5, abs=0.15), 1]


def test_a_model_that_is_too_large_for_one_kernel_is_stored_too():
    assert key_of(_stepping.Stepper(Recovery(40))._advance._function)


def test_a_suspended_process_is_not_waited_for(cache, monkeypatch):
    table_or(-TABLE)
    files = list(cache.glob("*.npz"))
    monkeypatch.setattr(own_code, "is_patched", lambda: False)
    monkeypatch.setattr(stored, "_MOST_WAIT", 0.01)
    new_process()
    with contextlib.ExitStack() as held:
        for file in files:
            file.unlink()
            held.enter_context(FileLock(file.with_suffix(".lock")))
        np.testing.assert_array_equal(table_or(-TABLE), TABLE)
    assert all(file.exists() for file in files)


def test_a_patched_model_plays_as_it_was_patched(monkeypatch):
    def first_reward():
        _stepping.stepper.cache_clear()
        env = ModelEnv(Recovery(1, 0.123))
        env.reset(seed=0)
        return env.step([1])[1]

    assert first_reward() == -1
    monkeypatch.setattr(Recovery, "cost", lambda self, state, action: jnp.float32(7))
    assert first_reward() == -7


def test_an_agent_that_is_changed_before_it_plays_plays_so():
    def first_action(**changes):
        agent = make_agent("ppo", "recovery")
        vars(agent).update(changes)
        agent.reset(0)
        return agent.act([0, 0, 0]).tolist()

    assert first_action() == [0, 0, 0]
    assert first_action(decide=lambda params, key, memory: (memory, memory + 1)) == [1, 1, 1]


@pytest.mark.slow
def test_a_planner_and_its_environment_play_from_the_cache_in_a_new_python_whose_jax_is_left_alone():
    agent, model = make_agent("mobal-plus", hide_attacker=True), gymnasium.make("mobal/Cage2-v0").unwrapped.model
    stored._LOADED.clear()
    _stepping.stepper.cache_clear()
    expected = play(agent, model, 3)
    program = """
import jax
settings = dict(jax.config.values)
import gymnasium, mobal_bench
compiled = []
jax.monitoring.register_event_duration_secs_listener(lambda event, seconds, fun_name="", **_: compiled.append(fun_name))
agent, env = mobal_bench.make_agent("mobal-plus", hide_attacker=True), gymnasium.make("mobal/Cage2-v0")
observation, total = env.reset(seed=3)[0], 0.0
agent.reset(3)
for _ in range(100):
    observation, reward, *_ = env.step(agent.act(observation))
    total -= reward
assert {name: jax.config.values[name] for name in settings} == settings
print(total, sum(name.startswith("jit(stored_") for name in compiled))
"""
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    # Only the agent's small `begin` is traced and lowered, to learn the layout of its memory.
    assert printed.split() == [str(expected), "1"]


@pytest.mark.slow
@pytest.mark.parametrize("world", [{}, {"scenario_file": "generated-10"}])
def test_the_planner_has_a_key_on_any_network(world):
    assert key_of(make_agent("mobal-plus", hide_attacker=True, **world)) is not None
