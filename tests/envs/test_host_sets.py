import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mobal_gym.cage2 import PerHost
from mobal_gym.cage2.host_sets import count, has, lowest, nth, set_of


@given(st.sets(st.integers(0, 31), min_size=1))
def test_they_agree_with_pythons_sets(hosts):
    packed, ordered = set_of(hosts), sorted(hosts)
    assert np.flatnonzero(has(packed, np.arange(32))).tolist() == ordered
    assert (count(packed), lowest(packed)) == (len(hosts), ordered[0])
    assert nth(packed, np.arange(32, dtype=np.uint32), ordered[-1] + 1)[: len(hosts)].tolist() == ordered


@given(st.lists(st.tuples(st.integers(0, 31), st.integers(0, 15)), max_size=8))
def test_numbers_for_each_host_agree_with_a_list(changes):
    packed, plain = PerHost.zeros(32), [0] * 32
    for host, value in changes:
        packed, plain[host] = packed.put(host, value), value
    assert packed.get(np.arange(32)).tolist() == plain
    assert PerHost.of(dict(changes), 32) == packed
