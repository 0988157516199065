"""The planner's loop with parts of a user's, on every kind of model."""

import copy
import pickle
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from helpers import ROOT, play, play_batch, random_pomdp, tiger
from mobal_agents import Filter, Plan, Planner, RejectionFilter, Task, mobal, mobal_plus, posterior
from mobal_gym import Cage2, ModelEnv, Recovery, Tabular, UsageError
from mobal_gym.cage2 import ATTACKERS
from mobal_gym.inputs.imports import load

Pursuit, PursuitAdvice = (load(f"{ROOT}/examples/pursuit/pursuit.py:{name}") for name in ("Pursuit", "PursuitAdvice"))
Leak = load(f"{ROOT}/examples/simulator.py:Leak")
RATES = np.array([0.05, 0.3, 0.9], np.float32)
THREE_POMDPS = jax.tree.map(lambda *leaves: np.stack(leaves), *(random_pomdp(seed).theta for seed in range(3)))
ONE = Task(Recovery(1), RATES)
KINDS = {
    "grid": (mobal, ONE, {"resolution": 10}),
    "grid, looking ahead": (mobal_plus, ONE, {"resolution": 10, "conjectures": RATES}),
    "components": (mobal, Task(Recovery(4), RATES), {"resolution": 10}),
    "components, plus": (mobal_plus, Task(Recovery(4), RATES), {"resolution": 10, "conjectures": RATES}),
    "points": (mobal_plus, Task(random_pomdp(0), THREE_POMDPS), {"solve_seconds": 0.1, "discount": 0.8}),
    "features": (mobal, Task(Pursuit(3, 0.5, 0.8), RATES, advice=PursuitAdvice), {"particles": 20}),
    "features, plus": (mobal_plus, Task(Pursuit(3, 0.5, 0.8), RATES, advice=PursuitAdvice), {"conjectures": RATES}),
    "simulator": (mobal_plus, Task(Leak(0.3), RATES), {"fit_steps": 1, "particles": 200}),
    "attackers": (mobal, Task(Cage2(ATTACKERS)), {"fit_steps": 1}),
    "attackers, plus": (mobal_plus, Task(Cage2(ATTACKERS)), {}),
}
every_kind = pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=() if kind == "grid" else pytest.mark.slow) for kind in KINDS]
)
pytestmark = pytest.mark.filterwarnings("ignore:mobal-plus's")


def build(kind, **parts):
    make, task, options = KINDS[kind]
    return make(task, **options, **parts)


def steps(agent, count, model=None):
    """The memory and the action after each step of one episode."""
    env = ModelEnv(model or (Cage2() if agent.task.model == Cage2(ATTACKERS) else agent.task.model))
    observation, _ = env.reset(seed=0)
    agent.reset(0)
    for _ in range(count):
        action = agent.act(observation)
        yield jax.device_get(agent.memory), action
        observation = env.step(action)[0]


def tempered(log_prior, log_likelihood):
    return posterior.update(log_prior, 0.5 * log_likelihood)


def always(index):
    return lambda key, log_posterior: jnp.full(log_posterior.shape[:-1], index)


@every_kind
def test_a_tempered_update_takes_half_of_each_step(kind):
    """Both play the first conjecture, so that they meet the same observation until their posteriors first move."""
    whole, half = (
        steps(build(kind, update_posterior=update, choose_conjecture=always(0)), 10)
        for update in (posterior.update, tempered)
    )
    moved = next((a, b) for (a, _), (b, _) in zip(whole, half, strict=True) if np.ptp(a.log_posterior) > 0.01)
    expected = special.softmax(0.5 * moved[0].log_posterior, axis=-1)
    np.testing.assert_allclose(np.exp(moved[1].log_posterior), expected, atol=2e-3)


@every_kind
def test_the_values_are_those_of_the_chosen_conjecture(kind):
    agents = (build(kind, choose_conjecture=always(index)) for index in (0, 2))
    first, last = (np.array([memory.values - memory.values.min() for memory, _ in steps(each, 2)]) for each in agents)
    assert not np.allclose(first, last, atol=1e-3)


@every_kind
def test_every_planner_explains_itself_in_one_form(kind):
    agent = build(kind)
    *_, (_, action) = steps(agent, 6)
    said = agent.explain()
    assert list(said)[:3] == ["belief", "posterior", "values"]
    assert all(type(label) is str and type(x) is float for group in said.values() for label, x in group.items())
    for group in ("belief", "posterior"):
        assert -1e-6 <= min(said[group].values()) <= max(said[group].values()) < 1.001
    assert min(said["values"].values()) == 0
    if "components" not in kind:
        names = agent.task.advise().numbering().get("actions")
        assert said["values"][names[action] if names else f"action {action.tolist()}"] < 0.01


def test_always_choosing_one_conjecture_plays_as_if_it_were_known():
    told, chosen = mobal(Task(Recovery(1, 0.9)), resolution=10), build("grid", choose_conjecture=always(2))
    np.testing.assert_array_equal(play_batch(chosen, Recovery(1), 5, 30), play_batch(told, Recovery(1), 5, 30))


class Unaware(Filter):
    """It takes the component for safe, whatever it sees."""

    def begin(self, params, key):
        return jnp.tile(jnp.array([1.0, 0.0]), (3, 1)), posterior.uniform((3,))

    def update(self, params, key, memory, action, observation):
        return memory.belief, jnp.zeros(3), observation[0] > 3


class Myopic(Plan):
    def __init__(self, cost):
        self.params = cost

    def action_values(self, params, key, memory):
        return jnp.array([[0], [1]]), memory.weights @ memory.belief @ params


@cache
def base():
    return build("grid")


def test_a_filter_of_ones_own_joins_our_plan():
    agent = Planner(ONE, Unaware(), base().plan, choose_conjecture=always(0))
    played = list(steps(agent, 30))
    assert not any(action.any() for _, action in played)
    assert agent.recoveries > 0
    assert agent.explain()["posterior"] == pytest.approx({"theta 0.05": 1 / 3, "theta 0.3": 1 / 3, "theta 0.9": 1 / 3})


def test_a_plan_of_ones_own_joins_our_filter():
    cost = np.array([[0, 1], [2, 0]], np.float32)
    agent = Planner(ONE, base().filter, Myopic(cost), choose_conjecture=None)
    played = list(steps(agent, 30))
    blocks = [(np.exp(memory.log_posterior) @ memory.belief)[1] > 1 / 3 for memory, _ in played]
    assert [bool(action[0]) for _, action in played] == blocks
    assert 0 < sum(blocks) < 30


def test_a_planner_can_be_copied_and_has_its_parts_attributes():
    for clone in (copy.deepcopy(base()), pickle.loads(pickle.dumps(base()))):
        assert (clone.discount, clone.grid.resolution) == (0.99, 10)
        assert play(clone, Recovery(1), 0, steps=20) == play(base(), Recovery(1), 0, steps=20)
    with pytest.raises(AttributeError, match="'Planner' object has no attribute 'nothing'"):
        _ = base().nothing
    with pytest.raises(UsageError, match="build a new Planner"):
        base().choose_conjecture = always(0)


def changed(kind, *arguments, **methods):
    return type("Changed", (kind,), {name: staticmethod(each) for name, each in methods.items()})(*arguments)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"update_posterior": lambda prior, fits: prior}, r"update_posterior returned float32\[3\]; return \(float32"),
        ({"update_posterior": lambda prior, fits: (prior[:2], 0)}, r"update_posterior .* return \(float32\[3\], ...\)"),
        ({"update_posterior": lambda prior, fits: (prior + fits, 0)}, "update_posterior .* sums to 0.45"),
        ({"update_posterior": lambda prior, fits: (prior + 0 * fits, 0)}, "update_posterior .* sums to nan"),
        ({"update_posterior": lambda prior, fits: posterior.update(0 * prior, fits)}, "sums to nan"),
        ({"filter": changed(Unaware, begin=lambda *_: (0, jnp.zeros(3)))}, "filter.begin .* sums to 3"),
        ({"filter": RejectionFilter(Recovery(1), RATES, 2)}, r"return \(float32\[3, 2\], float32\[3\]\) .* this plan"),
        ({"update_posterior": lambda prior: prior}, "update_posterior must .* raised TypeError"),
        ({"update_posterior": "tempered"}, "update_posterior is 'tempered'; give a function"),
        ({"update_posterior": None}, "update_posterior is None; give a function"),
        ({"choose_conjecture": lambda key, logs: logs}, r"choose_conjecture returned float32\[3\]; return int32\[\]"),
        ({"choose_conjecture": lambda key, logs: 3}, "choose_conjecture returned 3; return an index from 0 to 2"),
        ({"choose_conjecture": lambda key, logs: np.argmax(np.exp(logs))}, "choose_conjecture must be pure JAX"),
        ({"filter": Unaware}, "filter is <class .* an instance of a subclass of mobal_agents.Filter"),
        ({"filter": changed(Unaware, begin=lambda *_: jnp.ones(2))}, "filter.begin returned float32.* log prior"),
        (
            {"filter": changed(Unaware, update=lambda _, key, memory, *seen: (memory.belief, 0.0, False))},
            r"filter.update returned .*; return \(float32\[3, 2\], float32\[3\], bool\[\]\)",
        ),
        (
            {"plan": Myopic(np.ones((2, 3), np.float32))},
            r"plan.action_values .* return \(int32\[2, 1\], float32\[2\]\)",
        ),
        ({"plan": changed(Myopic, 0, action_values=lambda *_: jnp.ones(2))}, "plan.action_values returned float32"),
        ({"plan": changed(Myopic, 0, replan=lambda *_: 1.0)}, "plan.replan returned float32"),
    ],
    ids=lambda each: each[:30] if isinstance(each, str) else "",
)
def test_a_wrong_part_is_named_with_what_was_wanted(parts, words):
    with pytest.raises(UsageError, match=words):
        Planner(ONE, **{"filter": base().filter, "plan": base().plan} | parts)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"learn": False, "update_posterior": tempered}, "update_posterior would never be called"),
        ({"optimism": 0, "choose_conjecture": always(0)}, "optimism=0 chooses no conjecture"),
    ],
)
def test_a_part_that_would_be_ignored_is_refused(options, words):
    with pytest.raises(UsageError, match=words):
        mobal_plus(ONE, **options)


def test_a_known_model_has_one_conjecture_and_a_batch_no_explanation():
    with pytest.warns(UserWarning, match="one conjecture, so .* change nothing"):
        agent = mobal(Task(tiger()), resolution=10, update_posterior=tempered, choose_conjecture=always(0))
    list(steps(agent, 3))
    assert agent.explain()["posterior"] == {"theta 0": 1}
    play_batch(agent, tiger(), 2, 1)
    with pytest.raises(UsageError, match="this is a batch"):
        agent.explain()


@pytest.mark.parametrize("options", [{"resolution": 4}, pytest.param({"solve_seconds": 0.1}, marks=pytest.mark.slow)])
def test_an_update_may_bring_back_a_conjecture_that_was_ruled_out(options):
    def floored(log_prior, log_likelihood):
        return jnp.log(0.99 * jnp.exp(posterior.update(log_prior, log_likelihood)[0]) + 0.005), 0

    models = [Tabular([np.eye(2)], [sight] * 2, np.zeros((2, 1)), [1, 0]) for sight in ([1, 0], [0.5, 0.5])]
    conjectures = jax.tree.map(lambda *leaves: np.stack(leaves), *(each.theta for each in models))
    agent = mobal_plus(Task(models[0], conjectures), update_posterior=floored, discount=0.5, **options)
    agent.reset(0)
    for seen in [0, 1] + [0] * 20:
        agent.act(seen)
    assert agent.explain()["posterior"]["theta 0"] > 0.98


def test_an_observation_that_nothing_explains_leaves_a_handwritten_posterior_as_it_was():
    blind = changed(Unaware, update=lambda _, key, memory, *seen: (memory.belief, jnp.full(3, -jnp.inf, "f"), True))
    agent = Planner(ONE, blind, base().plan, update_posterior=lambda prior, fits: (jax.nn.log_softmax(prior + fits), 0))
    *_, (memory, _) = steps(agent, 3)
    np.testing.assert_allclose(np.exp(memory.log_posterior), 1 / 3, rtol=1e-5)


@pytest.mark.slow
def test_a_choice_is_refused_where_the_values_are_fitted_for_one_theta():
    with pytest.raises(UsageError, match="choose_conjecture would be ignored"):
        mobal(Task(Cage2("meander"), RATES), fit_steps=1, choose_conjecture=always(0))


def test_mobal_refuses_to_choose_no_conjecture_where_it_would_still_draw_an_attacker():
    with pytest.raises(UsageError, match="it must choose one"):
        mobal(Task(Cage2(ATTACKERS)), choose_conjecture=None)
