import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from mobal_agents._interface.trees import Bundle


def tree(number):
    return {
        "small": [number + jnp.arange(3), number - jnp.arange(3), None],
        "mixed": (number > 0, 2.5, number * 0.5, jax.random.fold_in(jax.random.key(0), number)),
        "large": [jnp.full(1000, number), jnp.full(1000, -number)],
    }


def same(first, second):
    return jax.tree.all(jax.tree.map(lambda a, b: jnp.shape(a) == jnp.shape(b) and np.all(a == b), first, second))


def test_a_bundle_opens_to_its_tree_and_stacks_only_what_is_small_and_alike():
    bundle = jax.jit(lambda number: Bundle.of(tree(number)))(4)
    assert same(bundle.open(), tree(jnp.int32(4)))
    assert sorted(stack.shape for stack in bundle.stacks) == [(), (), (2,), (2, 3), (1000,), (1000,)]


def test_a_batch_of_bundles_opens_to_a_batch_of_trees():
    numbers = jnp.arange(5)
    assert same(jax.vmap(lambda number: Bundle.of(tree(number)))(numbers).open(), jax.vmap(tree)(numbers))


@pytest.mark.parametrize(
    "place",
    ["_agent Task", "_agent _Episode", "_bundles Bundle", "_reference OptimalCost", "problems.cage2._guide Cage2Guide"],
)
def test_pickles_of_the_releases_find_their_classes(place):
    module, name = place.split()
    assert pickle.loads(f"cmobal_agents.{module}\n{name}\n.".encode()).__name__ == name.lstrip("_")
