import os
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from helpers import play
from mobal_agents import Task, mobal_plus
from mobal_agents._programs import are_kept, jit_once
from mobal_agents.cache import cached, trim_cache
from mobal_bench import make_agent
from mobal_gym import Cage2


@pytest.fixture
def compute(tmp_path, monkeypatch):
    monkeypatch.setenv("MOBAL_CACHE_DIR", str(tmp_path))

    def slow():
        slow.calls += 1
        time.sleep(0.05)
        return {"values": np.arange(1000.0)}

    slow.calls = 0
    return slow


def test_concurrent_callers_compute_once(compute):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: cached(["key"], compute), range(4)))
    assert compute.calls == 1
    assert all((result["values"] == np.arange(1000)).all() for result in results)
    cached(["other key"], compute)
    assert compute.calls == 2


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:2000], lambda b: b[:3000] + b"?" + b[3001:]])
def test_a_damaged_file_is_computed_again(compute, tmp_path, damage):
    cached(["key"], compute)
    (file,) = tmp_path.glob("*.npz")
    file.write_bytes(damage(file.read_bytes()))
    for _ in range(2):
        np.testing.assert_array_equal(cached(["key"], compute)["values"], np.arange(1000))
    assert compute.calls == 2


def test_a_folder_that_cannot_be_made_costs_only_time(compute, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("MOBAL_CACHE_DIR", str(tmp_path / "file" / "below"))
    assert cached(["key"], compute)["values"][-1] == 999


def test_trimming_drops_the_oldest_of_our_files_alone(compute, tmp_path):
    cached(["old"], compute)
    (old,) = tmp_path.glob("*.npz")
    os.utime(old, (0, 0))
    cached(["new"], compute)
    (tmp_path / "mine.npz").write_bytes(bytes(100_000))
    trim_cache(old.stat().st_size)
    assert not old.exists()
    assert len(list(tmp_path.glob("*.npz"))) == 2


def test_a_program_is_traced_once_for_the_same_facts_and_shapes(compute):
    traced = []

    def advance(params, state):
        traced.append(params.shape)
        return {"total": state["total"] + params.sum()}

    def total(facts, size):
        return jit_once(advance, facts)(np.ones(size, np.float32), {"total": np.float32(1)})["total"]

    assert [total(["a"], 2), total(["a"], 2), total(["b"], 2), total(["a"], 3)] == [3, 3, 3, 4]
    assert traced == [(2,), (2,), (3,)]


def test_planners_that_differ_share_no_program():
    agents = [
        make_agent("mobal-plus"),
        make_agent("mobal-plus", lookahead=False),
        make_agent("mobal-plus", rules="current"),
    ]
    assert len({repr(agent._made_from) for agent in agents}) == len(agents)


def test_a_model_that_a_user_wrote_is_traced_each_time():
    class Mine(Cage2):
        pass

    assert mobal_plus(Task(Mine("sleep")))._made_from == ()


@pytest.mark.slow
def test_a_cached_trace_plays_as_a_fresh_one():
    fresh, first, second = (make_agent("mobal-plus") for _ in range(3))
    first.is_as_shipped = second.is_as_shipped = True
    second.decide = None  # So it cannot be traced.
    costs = [[play(agent, Cage2(), seed) for seed in range(3)] for agent in (fresh, first, second)]
    assert costs[0] == costs[1] == costs[2]


def test_nothing_is_kept_while_jit_is_off():
    with jax.disable_jit():
        assert not are_kept()
    assert are_kept()


def test_a_kept_program_is_compiled_once_when_it_is_fed_its_own_result(compute, caplog):
    advance, state = jit_once(lambda params, state: state + params, ["a"]), np.float32(0)
    with jax.log_compiles():
        for _ in range(3):
            state = advance(np.float32(1), state)
    assert state == 3
    assert sum(each.startswith("Compiling jit(through_the_cache)") for each in caplog.messages) == 1
