import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from mobal_agents.cache import cached, trim_cache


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


@pytest.mark.parametrize("change", [1, 1e-12])
def test_every_entry_and_digit_of_an_array_counts(compute, change):
    table = np.ones(5000)
    cached([("settings", table)], compute)
    table[2500] += change
    cached([("settings", table)], compute)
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
