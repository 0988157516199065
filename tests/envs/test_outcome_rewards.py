"""Rewards that depend on the next state or the observation: paying them, planning with their means, and saving them."""

import io
import re
import zipfile

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mobal_bench import Problem, evaluate, make_agent
from mobal_gym import ModelEnv, ModelVectorEnv, Recovery, Tabular, UsageError

SHAPE = (2, 3, 3, 2)
BET = """discount: 0.9 values: reward states: won lost actions: bet pass observations: won lost
T: * uniform  O: * identity  R: bet : * : won : * 10  R: bet : * : * : lost -10  R: pass : * : * : * -0.5"""


def from_text(folder, text):
    (folder / "model.pomdp").write_text(text)
    return Tabular.from_file(folder / "model.pomdp")


def random_file(seed):
    """A file's text, and its rewards written out over action, state, next state and observation."""
    rng, rewards = np.random.default_rng(seed), np.zeros(SHAPE)
    text = "states: 3 actions: 2 observations: 2"
    for kind, width in (("T", 3), ("O", 2)):
        for action in range(2):
            text += f" {kind}: {action} " + " ".join(map(str, rng.dirichlet(np.full(width, 20), 3).ravel()))
    for _ in range(rng.integers(1, 12)):
        where = [rng.choice([*map(str, range(size)), "*", "*"]) for size in SHAPE[: rng.choice([2, 3, 4, 4, 4])]]
        values = rng.integers(-9, 9, SHAPE[len(where) :]) / 4
        rewards[tuple(slice(None) if each == "*" else int(each) for each in where)] = values
        text += f" R: {' : '.join(where)} " + " ".join(map(str, np.ravel(values)))
    return text, rewards


def assert_pays(model, rewards):
    action, state = np.indices((*SHAPE[:2], 100))[:2].reshape(2, -1)
    keys = jax.random.split(jax.random.key(0), len(state))
    after, seen, cost = jax.vmap(model.step, (0, 0, 0, None))(keys, state, action, model.theta)
    np.testing.assert_allclose(-cost, rewards[action, state, after, seen], atol=1e-6)
    np.testing.assert_allclose(-model.theta.cost, np.einsum("ast,ato,asto->sa", *model.theta[:2], rewards), atol=1e-5)


@settings(max_examples=10, deadline=None)
@given(st.integers(0, 10**6))
def test_each_outcome_is_paid_its_reward_and_files_keep_it(tmp_path_factory, seed):
    folder, (text, rewards) = tmp_path_factory.mktemp("models"), random_file(seed)
    model = from_text(folder, text)
    assert_pays(model, rewards)
    for name in ("again.pomdp", "again.npz"):
        model.to_file(folder / name)
        assert_pays(Tabular.from_file(folder / name), rewards)
    assert_strict_grammar((folder / "again.pomdp").read_text())


def test_the_environments_pay_it_and_draw_as_the_mean_model_does(tmp_path):
    model = from_text(tmp_path, BET)
    single, means, many = ModelEnv(model), ModelEnv(model.with_mean_costs()), ModelVectorEnv(model, 2)
    for env in (single, means, many):
        env.reset(seed=3)
    for _ in range(20):
        seen, reward, *_ = single.step(0)
        assert reward == [10, -10][seen]
        assert means.step(0)[:2] == (seen, 0)
        assert [each[0] for each in many.step([0, 0])[:2]] == [seen, reward]


def test_the_harness_pays_it(tmp_path):
    from_text(tmp_path, BET)
    (result,) = evaluate("sleep", env=tmp_path / "model.pomdp", episodes=20, steps=1, workers=0)
    assert set(result["costs"]) == {10, -10}


def test_a_search_plans_with_the_means(tmp_path):
    agent = make_agent("pomcp", Problem(from_text(tmp_path, BET)), simulations=4, depth=1, particles=4)
    agent.reset(0)
    assert [agent.act(0) for _ in range(20)] == [0] * 20


def test_another_theta_is_paid_its_own_cost(tmp_path):
    model = from_text(tmp_path, BET)
    dearer = model.theta._replace(cost=model.theta.cost + 3)
    assert model.step(jax.random.key(0), 0, 0, dearer).cost == 3
    assert model != model.with_mean_costs() == Tabular(*model.theta)
    assert (recovery := Recovery()).with_mean_costs() is recovery


def test_outcomes_that_no_longer_fit_their_tables_are_refused(tmp_path):
    from_text(tmp_path, BET).to_file(tmp_path / "bet.npz")
    with np.load(tmp_path / "bet.npz") as stored:
        arrays = dict(stored)
    for change in ({"transition": [np.eye(2)] * 2}, {"outcome_row": arrays["outcome_row"] + 9}):
        np.savez(tmp_path / "changed.npz", **arrays | change)
        with pytest.raises(UsageError, match=r"outcome_ arrays .* do not fit"):
            Tabular.from_file(tmp_path / "changed.npz")


def test_a_large_models_outcomes_take_little_room(tmp_path):
    text = "states: 900 actions: 5 observations: 30 T: * identity O: * uniform R: * : * : 7 : * 1 R: * : * : * : 3 2"
    assert sum(array.nbytes for array in from_text(tmp_path, text)._outcomes) < 50_000


KEYWORD = "discount|values|states|actions|observations|T|O|R|uniform|identity|reward|cost|start|include|exclude|reset"
SET = rf"(\d+|( ?(?!({KEYWORD})\s)[A-Za-z][\w-]*+)+)\n"
NUMBER, INDEX = r"\d+\.\d+", r"(\d+|\*)"
GRAMMAR = re.compile(
    rf"discount: {NUMBER}\nvalues: reward\nstates: {SET}actions: {SET}observations: {SET}start:( {NUMBER})+\n"
    rf"([TO](: \d+ ){{3}}{NUMBER}\n)+(R(: {INDEX} ){{4}}-?{NUMBER}\n)*",
    re.ASCII,
)


def assert_strict_grammar(text):
    assert GRAMMAR.fullmatch(re.sub("#.*\n", "", text)), text


NAMES = st.sampled_from(["1st", "reset", "T", "Start", "a.b", "go-on", "x_1", "é", "two words", "7", "*"]) | st.text()


@given(st.lists(NAMES, min_size=2, max_size=2, unique=True), st.sampled_from([None, 1e-7, 0.95, 1]))
def test_a_written_file_is_legal_and_keeps_any_names(tmp_path_factory, names, discount):
    named = dict.fromkeys(("state_names", "action_names", "observation_names"), names)
    model = Tabular([np.eye(2)] * 2, [[1e-9, 1], [1, 0]], [[1e20, -1e-20], [0, 3]], discount=discount, **named)
    model.to_file(file := tmp_path_factory.mktemp("models") / "model.pomdp")
    assert_strict_grammar(file.read_text())
    again = Tabular.from_file(file)
    assert again.state_names == again.action_names == again.observation_names == tuple(names)
    assert (again, again.discount) == (model, discount or 1)


# Each of these took minutes or gigabytes when its reader was quadratic.


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("states: 2 actions: 2 observations: 2 T: * " + "1" * 200_000 + "x", "needs 4 numbers"),
        ("states: " + "1" * 200_000 + "x actions: 1 observations: 1 T: 0 : nowhere", "none of the states"),
    ],
    ids=["number", "name"],
)
def test_a_long_word_is_refused_at_once(tmp_path, text, message):
    with pytest.raises(UsageError, match=message):
        from_text(tmp_path, text)


def test_one_long_name_among_many(tmp_path):
    names = ["x" * 1_000_000, *(f"o{number}" for number in range(20_000))]
    model = from_text(tmp_path, f"states: 1 actions: 1 observations: {' '.join(names)} T: * identity O: * uniform")
    assert model.observation_names == tuple(names)


def test_a_reward_for_each_of_many_observations(tmp_path):
    entries = "".join(f" R: 0 : 0 : 0 : {seen} 1" for seen in range(5_000))
    model = from_text(tmp_path, f"states: 500 actions: 1 observations: 5000 T: * uniform O: * uniform {entries}")
    assert model.theta.cost[:2, 0] == pytest.approx([-1 / 500, 0])


def test_array_files_that_promise_more_than_they_hold(tmp_path):
    tables = {"transition": [np.eye(300)], "observation": np.ones((300, 1)), "cost": np.ones((300, 1))}
    for extra, message in (
        ({"conjectured_cost": np.zeros((10**10, 0))}, "holds nothing"),
        ({"conjectured_initial": np.zeros((10**4, 1))}, "give fewer"),
    ):
        np.savez(tmp_path / "model.npz", **tables | extra)
        with pytest.raises(UsageError, match=message):
            Tabular.from_file(tmp_path / "model.npz")
    np.save(member := io.BytesIO(), 0)
    with zipfile.ZipFile(tmp_path / "model.npz", "w") as archive:
        for number in range(100):
            archive.writestr(f"{number}.npy", member.getvalue())
    with pytest.raises(UsageError, match="holds 100 arrays"):
        Tabular.from_file(tmp_path / "model.npz")
