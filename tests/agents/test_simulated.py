"""`mobal-plus` on models that offer only a simulator."""

import cProfile
import inspect
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gymnasium import spaces
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mobal_bench
from helpers import ROOT, mobal, play, random_pomdp, tiger
from mobal_agents import PlannerMemory, RejectionFilter, Task, filters, mobal_plus, posterior
from mobal_agents._filters import beliefs
from mobal_agents._filters.beliefs import as_numbers
from mobal_agents._filters.particles import ParticleFilter, belief_in
from mobal_agents._filters.simulator_checks import code_of
from mobal_agents._plans.simulated import fit
from mobal_agents._plans.simulated.histograms import Histograms
from mobal_bench import Problem, make_agent
from mobal_bench._loading.given import default_agents
from mobal_bench._tasks.cell import make_cell
from mobal_gym import Model, Step, Tabular, UsageError
from mobal_gym.inputs.imports import load

EXAMPLE = ROOT / "examples/simulator.py"
Bare, Hidden = (load(f"{ROOT}/benchmarks/results/hidden.py:{name}") for name in ("Bare", "Hidden"))


class Walk(Model):
    """A Gaussian random walk with the drift theta, whose filter is Kalman's."""

    observation_space, action_space = spaces.Box(-np.inf, np.inf, ()), spaces.Discrete(1)

    def reset(self, key):
        return jnp.float32(0), jnp.float32(0)

    def step(self, key, state, action, theta):
        move, noise = jax.random.normal(key, (2,))
        return Step(state + theta + move, state + theta + move + noise, state)

    def log_likelihood(self, observation, state, action, theta):
        return jax.scipy.stats.norm.logpdf(observation, state)


def filtered(model, thetas, history, kind=ParticleFilter):
    part = kind(model, thetas)
    part.particles = 20_000

    @jax.jit
    def update(key, memory, action, observation):
        belief, log_likelihood, _ = part.update(part.params, key, memory, action, observation)
        return memory._replace(belief=belief, log_posterior=posterior.update(memory.log_posterior, log_likelihood)[0])

    memory = PlannerMemory(*part.begin(part.params, jax.random.key(0)), *[None] * 5)
    for number, (action, observation) in enumerate(history):
        memory = update(jax.random.key(number + 1), memory, action, observation)
    return belief_in(memory)


def test_the_belief_and_the_posterior_are_those_of_kalman_filters():
    drifts, seen = np.array([-0.5, 0.2, 1], np.float32), [0.3, 1.5, 0.9, 2.8, 2.2, 3.9]
    belief = filtered(changed(), jnp.asarray(drifts), [(0, each) for each in seen])
    mean, variance, evidence = np.zeros(3), 0.0, np.ones(3)
    for observation in seen:
        mean, variance = mean + drifts, variance + 1
        evidence *= stats.norm.pdf(observation, mean, np.sqrt(variance + 1))
        mean, variance = mean + variance / (variance + 1) * (observation - mean), variance / (variance + 1)
    np.testing.assert_allclose(np.exp(belief.log_posterior), evidence / evidence.sum(), atol=0.02)
    np.testing.assert_allclose(np.sum(belief.weights * belief.states, axis=1), mean, atol=0.05)


@pytest.mark.parametrize(("kind", "simulator"), [(ParticleFilter, Hidden), (RejectionFilter, Bare)])
def test_the_joint_belief_is_that_of_enumeration(kind, simulator):
    tables, history = [random_pomdp(seed).theta for seed in (1, 2)], [(0, 1), (1, 1), (1, 0), (0, 0)]
    model = simulator(random_pomdp(1))
    belief = filtered(model, jax.tree.map(lambda *leaves: jnp.stack(leaves), *tables), history, kind)
    joint = []
    for each in tables:
        mass = model.theta.initial
        for action, observation in history:
            mass = mass @ each.transition[action] * each.observation[action, :, observation]
        joint.append(mass)
    found = [np.bincount(states, weights, 3) for states, weights in zip(belief.states, belief.joint, strict=True)]
    np.testing.assert_allclose(found, joint / np.sum(joint), atol=0.02)


def test_without_a_likelihood_it_recovers_from_a_rare_observation_and_from_an_impossible_one():
    """Observation 1 is rare in state 0 and usual in state 1. Only action 1 moves on, and only state 2 shows a 2."""
    sight = [[0.99, 0.01, 0, 0], [0.1, 0.9, 0, 0], [0, 0, 1, 0]]
    model = Bare(Tabular([np.eye(3), np.roll(np.eye(3), 1, axis=1)], sight, np.zeros((3, 2)), [1, 0, 0]))
    part = RejectionFilter(model, particles=30)
    memory = PlannerMemory(*part.begin(part.params, jax.random.key(0)), *[None] * 5)
    update = jax.jit(jax.vmap(lambda key, seen: part.update(part.params, key, memory, 0, seen), (0, None)))
    for seen, state, least_recoveries in ((1, 0, 4), (2, 2, 10), (3, 0, 10)):
        belief, log_likelihood, recovered = update(jax.random.split(jax.random.key(1), 10), seen)
        assert recovered.sum() >= least_recoveries
        assert np.isfinite(log_likelihood).all()
        np.testing.assert_allclose(np.sum(belief.weights * (belief.states == state), axis=-1), 1, atol=1e-5)


@pytest.mark.slow
def test_it_listens_twice_for_the_tiger_with_reset_and_step_alone():
    agent = make_agent("mobal-plus", Problem(Bare(tiger())))
    agent.reset(0)
    assert [agent.act(growl) for growl in (0, 0, 1, 0, 0)] == [0, 0, 0, 0, 2]
    assert agent.explain()["belief"]["state[0] is 0"] == pytest.approx(0.85**2 / (0.85**2 + 0.15**2), abs=0.03)


@given(st.integers(0, 1000))
def test_a_category_gets_its_exact_distribution_and_a_real_value_its_moments(seed):
    rng = np.random.default_rng(seed)
    categories, reals, weights = rng.permutation(np.arange(600) % 5), rng.normal(3, 2, 600), rng.dirichlet(np.ones(600))
    numbers = np.stack([7 * categories, np.ones(600), reals], axis=1, dtype=np.float32)
    features = np.asarray(Histograms(numbers)(jnp.asarray(numbers), jnp.asarray(weights)))
    assert len(features) == 5 + 16 + 2 * 3
    np.testing.assert_allclose(features[:5], np.bincount(categories, weights), atol=1e-5)
    assert features[5:21].sum() == pytest.approx(1, abs=1e-5)
    assert features[22] == pytest.approx((weights @ reals - reals.mean()) / reals.std(), abs=1e-4)


def test_flags_whole_numbers_and_reals_are_numbers_and_keys_are_not():
    state = {"a": np.ones((4, 2), bool), "b": np.arange(4), "key": jax.random.split(jax.random.key(0), 4)}
    np.testing.assert_array_equal(as_numbers(state, 1), [[1, 1, number] for number in range(4)])


def test_the_cache_tells_apart_models_that_differ_in_a_constant():
    tables = [np.zeros(5000, np.float32) for _ in range(3)]
    tables[2][4321] = 1

    class Tabled(Walk):
        def __init__(self, table):
            self.table = table

        def log_likelihood(self, observation, state, action, theta):
            return jnp.asarray(self.table)[state.astype(int)]

    first, same, other = (code_of(Tabled(table), jnp.zeros(1)) for table in tables)
    assert first == same != other


class Wide(Walk):
    def reset(self, key):
        return jnp.zeros(1001), jnp.float32(0)

    def step(self, key, state, action, theta):
        return Step(state, state[0], state[0])

    def log_likelihood(self, observation, state, action, theta):
        return state[0]


def changed(**members):
    return type("Changed", (Walk,), {"theta": 0.0} | members)()


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (Wide(), {}, "1,001 numbers"),
        (changed(action_space=spaces.MultiBinary(9)), {}, "over 256"),
        (changed(reset=lambda self, key: (jnp.int32(0), jnp.float32(0))), {}, r"int32\[\], but step gives float32"),
        (changed(log_likelihood=lambda *_: jnp.zeros(2)), {}, "must be one number"),
        (changed(step=lambda self, key, state, *_: Step(state, state, state / 0)), {}, "not finite"),
        (changed(), {"lookahead": False}, "no use for the option lookahead"),
        (changed(), {"resolution": 3}, "no use for the option resolution"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_it_cannot_plan_for_is_refused(model, options, words):
    with pytest.raises(UsageError, match=words):
        mobal_plus(Task(model), **options)


def test_the_papers_planner_points_to_this_one():
    with pytest.raises(UsageError, match="use mobal-plus, which needs only a simulator"):
        make_agent("mobal", Problem(changed()))


@pytest.mark.slow
def test_it_listens_twice_for_the_tiger_and_its_fit_is_cached():
    agent = mobal_plus(Task(Hidden(tiger())))
    agent.reset(0)
    assert [agent.act(growl) for growl in (0, 0, 1, 0, 0)] == [0, 0, 0, 0, 2]
    assert agent.fit_report.predicted_cost == pytest.approx(-19.37, rel=0.15)  # The optimum.
    assert agent.explain()["trust"]["error of the fit"] < 0.15
    assert 400 < agent.effective_sample_size <= 1000

    with cProfile.Profile() as profile:  # Patching the fitter would itself call for a new fit.
        assert mobal_plus(Task(Hidden(tiger()))).fit_report == agent.fit_report
    called = [entry.code for entry in profile.getstats()]
    assert inspect.unwrap(mobal_plus).__code__ in called
    assert inspect.unwrap(fit.Fitter.fit).__code__ not in called


@pytest.mark.slow
def test_it_learns_the_rate_warns_of_a_collapse_and_replays(tmp_path):
    problem = load(f"{EXAMPLE}:problem")()
    learner, frozen = (
        make_agent("mobal-plus", problem, scenario="misspecified", fit_steps=100_000, learn=learn)
        for learn in (True, False)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        costs = [sum(play(agent, problem.model, seed) for seed in range(30)) for agent in (learner, frozen)]
    assert costs[0] < 0.97 * costs[1]
    assert learner.explain()["posterior"]["theta 4"] > 0.9
    assert frozen.explain()["posterior"]["theta 4"] == pytest.approx(0.2)
    with pytest.warns(UserWarning, match="belief has collapsed"):
        learner.act(np.array([5000], np.float32))

    task = ["--env", f"{EXAMPLE}:problem", "--scenario", "misspecified", "--episodes", 2, "--steps", 10]
    agents = ["--agent", "mobal-plus", "--option", "fit_steps=100000", "--agent", "pomcp", "--option", "simulations=50"]
    assert mobal("bench", *task, *agents, "--workers", 1, "--out", tmp_path).returncode == 0
    assert mobal_bench.verify(tmp_path, trust=True).confirmed == 4
    assert "effective share of the particles" in mobal("replay", tmp_path, "--trust").stdout


def test_the_example_is_short():
    assert len(EXAMPLE.read_text().splitlines()) < 40


def test_it_is_among_the_default_agents_of_a_simulator(capsys):
    sources = default_agents([make_cell(f"{EXAMPLE}:problem")])
    assert "leaving out" not in capsys.readouterr().err
    assert [source.name for source in sources] == ["mobal-plus", "pomcp", "random"]


@pytest.mark.parametrize(
    ("fits", "weights", "is_lost"),
    [
        ([np.nan, 0, 0], [0, 0.5, 0.5], False),
        ([-5e7, -5e7, -5e7], [1 / 3] * 3, False),
        ([-1e9, -np.inf, np.nan], [1 / 3] * 3, True),
    ],
)
def test_extreme_likelihoods_leave_a_distribution(fits, weights, is_lost):
    belief = beliefs.Belief(
        jnp.array([fits] * 2), jnp.full((2, 3), 1 / 3), jnp.log(jnp.array([0.9, 0.1])), jnp.arange(2)
    )
    after, _, lost = beliefs.condition(belief, belief.states)
    np.testing.assert_allclose(after.joint, np.outer([0.9, 0.1], weights), atol=1e-6)
    assert lost.tolist() == [is_lost] * 2


def test_the_cache_sees_arithmetic_on_a_plain_first_state_and_which_part_of_theta_is_read():
    def code(decay, part):
        def step(self, key, state, action, theta):
            return decay * state + theta[part], 0.0, 0.0

        return code_of(changed(reset=lambda *_: (0.0, 0.0), step=step), {"a": jnp.ones(1), "b": jnp.ones(1)})

    assert len({code(0.5, "a"), code(0.6, "a"), code(0.5, "b")}) == 3


def test_conjectures_that_are_no_thetas_are_refused():
    with pytest.raises(UsageError, match="one more axis"):
        mobal_plus(Task(changed(), [0.1, 0.2]))
    with pytest.raises(UsageError, match="no theta to differ in"):
        Problem(Walk(), [Walk(), Walk()]).task("misspecified")


@pytest.mark.slow
def test_long_episodes_with_real_costs_verify(tmp_path):
    agents = ["random", ("pomcp", {"simulations": 4, "particles": 10})]
    mobal_bench.evaluate(agents, env=f"{EXAMPLE}:problem", episodes=10, workers=0, out=tmp_path)
    assert mobal_bench.verify(tmp_path, trust=True).confirmed == 20


@pytest.mark.filterwarnings("ignore:mobal-plus's values predict")
@pytest.mark.slow
def test_a_lost_filter_warns_and_finds_the_state_again():
    class Still(Model):
        """It shows its state, which never changes."""

        observation_space, action_space = spaces.Discrete(3), spaces.Discrete(3)

        def reset(self, key):
            return jax.random.randint(key, (), 0, 3), 0

        def step(self, key, state, action, theta):
            return state, state, 1.0 * (action != state)

        def log_likelihood(self, observation, state, action, theta):
            return jnp.where(observation == state, 0, -1e9)

    agent = mobal_plus(Task(Still()), fit_steps=1, discount=0)
    agent.reset(0)
    assert [agent.act(seen) for seen in (0, 1, 1)][1:] == [1, 1]
    with pytest.warns(UserWarning, match="belief has collapsed"):
        assert agent.act(2) == 2
    assert agent.recoveries == 1


def test_a_restart_takes_a_log_likelihood_of_minus_a_billion_as_impossible():
    model = changed(log_likelihood=lambda self, observation, state, action, theta: jnp.float32(-1e9))
    observation = model.reset(jax.random.key(0))[1]
    assert not filters.from_observation(model, jax.random.key(0), 4, jnp.int32(0), observation, model.theta)[1]
