"""Attackers that were written for CybORG, against the simulator as its authors ship it."""

import gymnasium
import pytest

from mobal_gym import UsageError
from mobal_gym.cage2 import simulator

CAGE2 = "mobal_gym:mobal/Cage2-v0"


class Switchable:
    def __init__(self, passive):
        simulator.load_cyborg()
        from csle_cyborg.agents import B_lineAgent, SleepAgent

        self.script = SleepAgent() if passive else B_lineAgent()

    def get_action(self, observation, action_space):
        return self.script.get_action(observation, action_space)


def rewards(attacker, seed=3, steps=20, **world):
    env = gymnasium.make(CAGE2, backend="cyborg", attacker=attacker, **world)
    env.reset(seed=seed)
    return [env.step(0)[1] for _ in range(steps)]


@pytest.mark.parametrize("attacker", [Switchable, lambda passive: Switchable(passive)], ids=["class", "function"])
def test_an_argument_that_nobody_gives_is_named(attacker):
    with pytest.raises(UsageError, match="needs the argument 'passive'"):
        rewards(attacker)


def test_a_function_may_give_the_argument():
    assert rewards(lambda: Switchable(passive=False)) == rewards("b_line")


def derived(**methods):
    """B-line, with the stubs of CybORG's base class in place of the methods that it is not given."""
    simulator.load_cyborg()
    from csle_cyborg.agents import BaseAgent

    return lambda: type("Derived", (Switchable, BaseAgent), methods)(passive=False)


def test_the_stubs_of_a_base_class_are_passed_over():
    assert rewards(derived()) == rewards("b_line")


def test_a_method_that_is_written_is_called_and_its_errors_are_reported():
    def update():
        raise NotImplementedError("no update")

    def train(self, results):
        update()

    with pytest.raises(RuntimeError, match="NotImplementedError: no update"):
        rewards(derived(train=train))
