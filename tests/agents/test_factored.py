import numpy as np
import pytest

from helpers import play_batch
from mobal_agents import Task, mobal
from mobal_agents.problems.recovery import RecoveryAdvice
from mobal_bench import make_agent
from mobal_gym import Recovery, UsageError


def cost(name, components, episodes, scenario="known", topology="ring", **options):
    agent = make_agent(name, "recovery", scenario, components=components, topology=topology, **options)
    return play_batch(agent, Recovery(components, topology=topology), episodes).mean()


class Threshold:
    def __init__(self, level):
        self.act = lambda alerts: alerts >= level

    def reset(self, seeds):
        pass


@pytest.mark.slow
def test_factored_is_within_three_percent_of_exact():
    assert cost("mobal", 3, 500, factored=True) == pytest.approx(cost("mobal", 3, 500), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("topology", ["ring", "star"])
def test_a_hundred_components_beat_every_threshold(topology):
    thresholds = [play_batch(Threshold(level), Recovery(100, topology=topology), 30).mean() for level in range(9)]
    known = cost("mobal", 100, 30, topology=topology)
    learned = cost("mobal", 100, 30, "misspecified", topology, conjectures="continuous")
    assert max(known, learned) < min(thresholds)
    assert learned < 1.05 * known
    if topology == "ring":
        assert np.argmin(thresholds) == make_agent("alert-threshold", "recovery")._threshold


@pytest.mark.slow
def test_a_thousand_components_learn_the_attack_probability():
    agent = make_agent("mobal-plus", "recovery", "misspecified", components=1000)
    play_batch(agent, Recovery(1000), 2, 30)
    np.testing.assert_allclose(np.exp(agent.memory.log_posterior) @ agent.conjectures, 0.2, atol=0.02)


@pytest.mark.parametrize(
    ("components", "options", "size"), [(100, {}, r"2\^100 states"), (3, {"resolution": 20}, "888,030 beliefs")]
)
def test_an_exact_grid_that_would_not_fit_is_refused(components, options, size):
    with pytest.raises(UsageError, match=f"{size}.*factored"):
        make_agent("mobal", "recovery", components=components, factored=False, **options)


class SureAlerts(RecoveryAdvice):
    """A safe component shows no alert and a compromised one shows one, so nothing explains two."""

    def factors(self):
        factors = super().factors()
        factors.likelihoods = np.eye(2, 8)
        return factors


@pytest.mark.parametrize(
    ("conjectures", "posterior", "recoveries"), [([0.0, 0.0], [0.5, 0.5], 2), ([0.0, 0.1], [0, 1], 1)]
)
def test_the_belief_follows_an_observation_that_a_conjecture_rules_out(conjectures, posterior, recoveries):
    agent = mobal(Task(Recovery(4), conjectures, advice=SureAlerts), resolution=2)
    agent.reset(0)
    agent.act([0, 0, 0, 0])
    assert agent.act([1, 0, 0, 0]).tolist() == [1, 0, 0, 0]
    np.testing.assert_array_equal(agent.memory.belief, [[1, 0, 0, 0]] * 2)
    agent.act([0, 2, 0, 0])
    predicted = [[0, 2 * p_attack, 0, 0] for p_attack in conjectures]  # It has one compromised neighbour.
    np.testing.assert_allclose(agent.memory.belief, predicted, rtol=1e-6)
    np.testing.assert_allclose(np.exp(agent.memory.log_posterior), posterior, rtol=1e-6)
    assert agent.recoveries == recoveries
