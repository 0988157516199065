import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mobal_gym.jax_tools import look_up

TABLE = np.arange(60, dtype=np.int32).reshape(3, 4, 5)


@given(st.lists(st.integers(-3, 8), min_size=1, max_size=3))
def test_look_up_indexes_as_numpy_does_once_each_index_is_clipped(indices):
    clipped = np.clip(indices, 0, np.array(TABLE.shape[: len(indices)]) - 1)
    np.testing.assert_array_equal(look_up(TABLE, *indices), TABLE[tuple(clipped)])


def test_indices_broadcast():
    rows, columns = np.arange(3, dtype=np.uint32)[:, None], np.arange(4)
    np.testing.assert_array_equal(look_up(TABLE, rows, columns, 2), TABLE[..., 2])
