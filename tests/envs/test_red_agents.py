"""Attackers that were written for CybORG, against the simulator as its authors ship it."""

import copy
import random

import gymnasium
import pytest

from helpers import ROOT
from mobal_gym import UsageError
from mobal_gym.cage2 import action_number, simulator
from mobal_gym.inputs import imports

CAGE2 = "mobal_gym:mobal/Cage2-v0"
SAMPLES = ROOT / "tests/envs/sample_red_agents.py"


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


@pytest.fixture(scope="module")
def samples():
    simulator.allow_official_names()
    return imports.module_of(f"{SAMPLES}:")


def official_rewards(samples, seed, scenario_file):
    """Blue's rewards when Red steps the simulator through its wrapper, and Blue restores User1 on each ninth step."""
    from csle_cyborg.agents import SleepAgent
    from csle_cyborg.main import Main
    from csle_cyborg.shared.actions import Restore, Sleep

    played = []

    class Blue(SleepAgent):
        def get_action(self, observation, action_space):
            return Restore(0, "Blue", "User1") if len(played) % 9 == 8 else Sleep()

    cyborg = Main(simulator.scenario(scenario_file), "sim", agents={"Blue": Blue})
    wrapper, attacker = samples.wrap(cyborg), samples.Numbered()
    random.seed(seed)
    observation = wrapper.reset()
    for _ in range(30):
        observation, *_ = wrapper.step(attacker.get_action(observation, 888))
        played.append(cyborg.get_rewards()["Blue"])
    return pytest.approx(played)


@pytest.mark.parametrize("network", ["built in", "official file"])
def test_an_attacker_behind_the_red_wrapper_plays_the_episodes_of_the_plain_simulator(samples, network, request):
    file = None if network == "built in" else request.getfixturevalue("reference") / "scenario/Scenario2.yaml"
    env = gymnasium.make(CAGE2, backend="cyborg", rules="current", attacker=f"{SAMPLES}:Numbered", scenario_file=file)
    defences = [action_number("Restore User1") * (step % 9 == 8) for step in range(30)]
    for seed in (0, 1):
        env.reset(seed=seed)
        played = [env.step(action)[1] for action in defences[:10]]
        twin = copy.deepcopy(env)
        played += [twin.step(action)[1] for action in defences[10:]]
        assert played == official_rewards(samples, seed, file)
        assert sum(played) < -5


def test_a_delay_puts_off_the_moves_of_an_attacker_behind_a_wrapper(samples):
    assert rewards(samples.Numbered, steps=25, delay=5) == [0] * 5 + rewards(samples.Numbered)


def test_a_wrap_is_left_to_the_agent_in_its_file_that_needs_it(samples):
    assert rewards(f"{SAMPLES}:Scripted") == rewards("b_line")


def test_a_wrapper_that_serves_either_side_is_told_to_play_red(samples, monkeypatch):
    from CybORG.Agents.Wrappers import EnumActionWrapper, RedTableWrapper

    expected = rewards(samples.Numbered)
    monkeypatch.setattr(samples, "wrap", lambda env: EnumActionWrapper(RedTableWrapper(env, output_mode="vector")))
    assert rewards(samples.Numbered) == expected
    assert rewards(samples.Scripted) == rewards("b_line")


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (lambda inner, action: (inner(action), inner(action))[1], "exactly once"),
        (lambda inner, action: (None, 0, False, {}), "did not step"),
        (lambda inner, action: inner.__self__.reset(), "not during an episode"),
    ],
    ids=["twice", "never", "reset"],
)
def test_an_attackers_wrapper_may_not_bend_the_episode(samples, monkeypatch, step, cause):
    class Bending(samples.ChallengeWrapper):
        def step(self, action=None):
            return step(super().step, action)

    monkeypatch.setattr(samples, "wrap", lambda env: Bending("Red", env))
    with pytest.raises(RuntimeError, match=f"not the defender's.*{cause}"):
        rewards(samples.Numbered)


def test_a_constructor_that_seeds_does_not_give_every_episode_the_same_luck():
    def load():
        random.seed(0)  # As loading a saved model may.
        return Switchable(passive=False)

    expected = [rewards("b_line", seed) for seed in (0, 1, 2)]
    assert [rewards(load, seed) for seed in (0, 1, 2)] == expected != [expected[0]] * 3
