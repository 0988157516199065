import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from helpers import play, play_batch
from mobal_bench import make_agent
from mobal_gym import Recovery, UsageError


class OptimalForOne:
    """An independent filter, and the threshold of the optimal policy at p_attack 0.2."""

    def reset(self, seeds):
        self.belief, self.blocked = None, None

    def act(self, alerts):
        if self.belief is None:
            self.belief = np.zeros(alerts.shape)
        else:
            predicted = self.belief * ~self.blocked + (1 - self.belief) * 0.2
            held = predicted * stats.betabinom(7, 1, 0.7).pmf(alerts)
            self.belief = held / (held + (1 - predicted) * stats.betabinom(7, 0.7, 3).pmf(alerts))
        self.blocked = self.belief > 0.315
        return self.blocked


@pytest.mark.parametrize("name", ["mobal", "mobal-plus"])
def test_one_component_is_within_three_percent_of_optimal(name):
    optimal = play_batch(OptimalForOne(), Recovery(1), 1000).mean()
    assert play_batch(make_agent(name, "recovery", components=1), Recovery(1), 1000).mean() < 1.03 * optimal


@pytest.mark.parametrize("scenario", ["known", "misspecified"])
@pytest.mark.parametrize("components", [2, 3])
@pytest.mark.slow
def test_both_planners_beat_always_blocking_and_plus_is_no_worse(components, scenario):
    plain, plus = (
        play_batch(make_agent(name, "recovery", scenario, components=components), Recovery(components), 50, 60)
        for name in ("mobal", "mobal-plus")
    )
    assert plain.mean() < 0.65 * 60 * components
    assert (plus - plain).mean() < 2 * stats.sem(plus - plain)


@pytest.mark.parametrize(("belief", "share"), [("per-conjecture", 0.95), ("sampled", 0.87)])
def test_the_papers_conjectures_concentrate_on_one_half(belief, share):
    agent = make_agent("mobal", "recovery", "misspecified", components=1, resolution=5, belief=belief)
    play_batch(agent, Recovery(1), 300, 300)
    np.testing.assert_allclose(jnp.exp(agent.memory.log_posterior).mean(axis=0), [1 - share, share, 0], atol=0.1)


def test_continuous_conjectures_find_the_attack_probability():
    agent = make_agent("mobal", "recovery", "misspecified", components=1, conjectures="continuous")
    play_batch(agent, Recovery(1), 20, 1000)
    assert (jnp.exp(agent.memory.log_posterior) @ agent.conjectures).mean() == pytest.approx(0.2, abs=0.015)


@pytest.mark.parametrize("carry", [False, True])
def test_the_posterior_carries_over_only_on_request(carry):
    agent = make_agent("mobal", "recovery", "misspecified", components=1, carry_posterior=carry)
    play(agent, Recovery(1), 0)
    agent.reset(1)
    agent.act(np.zeros(1, int))
    assert (agent.explain()["posterior"]["theta 1"] < 0.01) == carry


def test_misuse_is_named():
    agent = make_agent("mobal", "recovery", components=1)
    with pytest.raises(UsageError, match="call reset"):
        agent.act([0])
    agent.reset(0)
    with pytest.raises(UsageError, match=r"observation\[0\] is 8"):
        agent.act([8])
    with pytest.raises(UsageError, match="did you mean 'discount'"):
        make_agent("mobal", "recovery", discont=0.9)


def test_it_plans_with_64_bit_jax_too():
    with jax.enable_x64():
        assert play(make_agent("mobal-plus", "recovery", "misspecified", components=1), Recovery(1), 0) < 70


def test_the_belief_keeps_the_names_that_the_first_release_gave_its_states():
    agent = make_agent("mobal", env="recovery", components=1)
    agent.reset(0)
    agent.act(np.zeros(1, int))
    assert list(agent.explain()["belief"]) == ["state 0", "state 1"]
