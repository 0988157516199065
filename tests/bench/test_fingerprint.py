import subprocess
import sys
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mobal_baselines import Sleep
from mobal_bench._loading.saved_models import SB3Agent
from mobal_bench._loading.sources import of_object
from mobal_bench._objects.fingerprint import Fingerprint
from mobal_bench._objects.live import hold


def fingerprint(value):
    return Fingerprint(value).digest


SCRIPT = """
import abc, dataclasses, functools, pickle
import numpy as np
from mobal_bench._objects.fingerprint import Fingerprint


def fingerprint(value):
    return Fingerprint(value).digest


HOSTS = {"User1", "User2", "Enterprise0"}

def helper(seen):
    return 133 if seen in HOSTS else 0

@dataclasses.dataclass
class Mine(abc.ABC):
    weights: np.ndarray

    @functools.cached_property
    def total(self):
        return self.weights.sum()

    def act(self, seen):
        return helper(seen)

mine = Mine(np.arange(3))
first = fingerprint(mine)
pickle.dumps(mine)
assert fingerprint(mine) == first
print(first)
"""
data = st.recursive(
    st.none() | st.integers(0, 2) | st.text("ab", max_size=2),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("ab", max_size=1), inner, max_size=2),
)


@pytest.mark.slow
def test_it_is_the_same_in_every_process_until_the_code_or_the_data_changes(tmp_path):
    def printed(script):
        return subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout

    first = printed(SCRIPT)
    assert printed("# Moved down a line.\n" + SCRIPT) == first
    assert printed(SCRIPT.replace("133", "134")) != first


@given(data, data)
def test_plain_data_has_equal_fingerprints_only_if_it_is_equal(first, second):
    assert (fingerprint(first) == fingerprint(second)) == (repr(first) == repr(second))


def test_arrays_closures_and_what_cannot_be_read():
    def adding(amount):
        return lambda value: value + amount

    assert fingerprint(adding(np.zeros(2))) == fingerprint(adding(np.zeros(2))) != fingerprint(adding(np.ones(2)))
    assert hold(threading.Lock(), "lock").name != hold(threading.Lock(), "lock").name


def test_objects_keep_the_names_that_released_runs_know_them_by():
    """These digests hold the names of the harness's own classes, so moving one would make every object a new agent."""
    names = [of_object(each, {}, "").name for each in (Sleep, SB3Agent)]
    assert names == ["<Sleep 839431bb3ba75889>", "<SB3Agent 90606e6ed5be9d57>"]
