"""The `.pomdp` format: its whole grammar, round trips, mistakes, and the public models."""

import contextlib
import re

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import random_pomdp
from mobal_gym import Tabular, UsageError
from mobal_gym.tabular._pomdp_files import Parser

HEADER = "actions: L R  # Named as entries are.\nvalues:reward states: a b c\nobservations : 2 discount: .9\n"
BODY = "T: * identity\nO: * uniform\n"
EVERY_FORM = f"""{HEADER}start exclude: b
{BODY}T: L : a uniform  T: L : b reset  T:L:c 0. +1 0
T: R
.5 5e-1 0
0 1 0
0 0 1
T: R : 1 : * 0  T: R : b : c 1
O: L 1 0 0 1 .25 .75
O: R : c 0 1  O: R : a : 0 0.2  O: R : a : 1 0.8
R: * : * : * : * -1
R: L : c : b 10 20
R: R : a 1 2 3 4 5 6
R: R : a : b : * 7
"""


def read(text):
    return Tabular(**Parser(text, "model").parse())


@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_every_form_however_it_is_saved(tmp_path, encoding, end):
    (tmp_path / "Model.POMDP").write_bytes(EVERY_FORM.replace("\n", end).encode(encoding))
    model = Tabular.from_file(tmp_path / "Model.POMDP")
    expected = (
        [[[1 / 3] * 3, [0.5, 0, 0.5], [0, 1, 0]], [[0.5, 0.5, 0], [0, 0, 1], [0, 0, 1]]],
        [[[1, 0], [0, 1], [0.25, 0.75]], [[0.2, 0.8], [0.5, 0.5], [0, 1]]],
        [[1, -(0.5 * 1.8 + 0.5 * 7)], [1, 1], [-20, 1]],
        [0.5, 0, 0.5],
    )
    for table, wanted in zip(model.theta, expected, strict=True):
        np.testing.assert_allclose(table, wanted, rtol=1e-6)
    env = gymnasium.make("mobal/Tabular-v0", file=tmp_path / "Model.POMDP", render_mode="ansi")
    env.reset(seed=0)
    env.step(1)
    assert (model.discount, bool(re.fullmatch("state [abc] .* action R", env.render()))) == (0.9, True)
    assert gymnasium.make_vec("mobal/Tabular-v0", 3, file=tmp_path / "Model.POMDP").reset()[0].shape == (3,)


@pytest.mark.parametrize(
    ("start", "belief"),
    [
        ("", [1, 1, 1]),
        ("start: uniform", [1, 1, 1]),
        ("start: b", [0, 1, 0]),
        ("start: 2", [0, 0, 1]),
        ("start: a c", [1, 0, 1]),
        ("start: 0 1 0", [0, 1, 0]),
        ("start: .2 .2 .6", [1, 1, 3]),
        ("start include: 0 b", [1, 1, 0]),
    ],
)
def test_each_start(start, belief):
    np.testing.assert_allclose(read(f"{HEADER}{start}\n{BODY}").theta.initial, np.divide(belief, sum(belief)))


@given(st.integers(0, 10**6))
def test_rewards_against_the_four_way_array(seed):
    rng, model = np.random.default_rng(seed), random_pomdp(seed)
    rewards, text = np.zeros((2, 3, 3, 2)), "states: 3 actions: 2 observations: 2 values: cost"
    for kind, table in zip("TO", model.theta, strict=False):
        text += "".join(f" {kind}: {action} " + " ".join(map(str, table[action].ravel())) for action in range(2))
    for _ in range(10):
        where = [rng.choice([*map(str, range(size)), "*"]) for size in rewards.shape[: rng.integers(2, 5)]]
        values = rng.integers(-9, 9, rewards.shape[len(where) :])
        rewards[tuple(slice(None) if each == "*" else int(each) for each in where)] = values
        text += f" R: {' : '.join(where)} " + " ".join(map(str, np.ravel(values)))
    expected = np.einsum("ast,ato,asto->sa", *model.theta[:2], rewards)
    np.testing.assert_allclose(read(text).theta.cost, expected, atol=1e-5)


@given(st.integers(0, 10**6), st.integers(1, 5), st.sampled_from(["pomdp", "NPZ"]))
def test_round_trips(tmp_path_factory, seed, states, suffix):
    model = Tabular(*random_pomdp(seed, states).theta, discount=0.5, action_names=["T", "go-on"])
    model.to_file(file := tmp_path_factory.mktemp("models") / f"model.{suffix}")
    again = Tabular.from_file(file)
    assert (again.discount, again.action_names, again.state_names) == (0.5, ("T", "go-on"), None)
    for table, original in zip(again.theta, model.theta, strict=True):
        np.testing.assert_allclose(table, original, atol=2e-7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}{BODY}T: L : d uniform", "line 6: 'd' is none of the states"),
        (f"{HEADER}T: L : a .5 .5\n{BODY}", "line 4: this T entry needs 3 numbers"),
        (f"{HEADER}{BODY}T: L\n1 0 0\n0 .5 0\n0 0 1", "line 8: `T: L : b` sums to 0.5"),
        (f"{HEADER}{BODY}O: L : a 1 0 0", "line 6: '0' is left over"),
        (f"{HEADER}{BODY}O: L : a -1 2", "line 6: .* -1; give a probability"),
        (f"{HEADER}T: * identity", "ends without `O: L : a`"),
        ("states: 2 actions: 1\nT: * identity", "line 2: the header has no observations"),
        ("states: 99999999 actions: 9 observations: 9", "over the limit"),
        ("discount: 2", "line 1: discount is '2'"),
    ],
    ids=range(9),
)
def test_a_mistake_gets_its_line(text, message):
    with pytest.raises(UsageError, match=message):
        read(text)


WORDS = [*EVERY_FORM.split(), "start", "include", "1e999", "-0", "²", "nan", "9" * 5000, "", "states:", "\n#"]


@settings(max_examples=600)
@given(
    st.lists(st.tuples(st.integers(0, 130), st.sampled_from(WORDS) | st.text(max_size=3)), max_size=3),
    st.integers(0, 260),
)
def test_any_input_gives_a_model_or_a_usage_error(changes, length):
    words = EVERY_FORM.replace("# Named as entries are.", "").split()
    for place, word in changes:
        words[place % len(words)] = word
    with contextlib.suppress(UsageError):
        np.testing.assert_allclose(read(" ".join(words[:length])).theta.transition.sum(-1), 1, atol=1e-5)


@pytest.mark.slow
def test_every_public_model_is_read(public_models):
    assert len(public_models) == 31
    for row in public_models.values():
        model = Tabular.from_file(row["file"])
        assert (model.n_states, model.n_actions, model.n_observations) == tuple(
            int(row[key]) for key in ("states", "actions", "observations")
        )
        assert model.discount == float(row["discount"] or 1)
