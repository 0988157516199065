"""What users type, as they type it."""

import numpy as np
import pytest

from mobal_bench import make_agent
from mobal_bench._evaluation import plan
from mobal_bench._tasks.setting import parse_value
from mobal_gym import Cage2, Tabular, UsageError

VALUES = {
    **{"FALSE": False, "True": True, "None": None, "null": None, ".5": 0.5, "-2.": -2.0, "1e-3": 0.001, "7": 7},
    **{"[0, .5, True]": [0, 0.5, True], "{a = 1}": {"a": 1}, '{"a": null}': {"a": None}, "'none'": "none"},
    **{text: text for text in ("3#4", "true # no", "1,2", "1,", "007", "2024-01-01", "a/b.zip", "", "1j", "[" * 5000)},
    **{text: text for text in ("{" + "a." * 50_000 + "b = 1}", "1" * 60_000 + "x")},
    "{a.b = 1}": {"a": {"b": 1}},
}


@pytest.mark.parametrize("text", VALUES, ids=lambda text: text[:20])
def test_an_options_value(text):
    assert repr(parse_value(text)) == repr(VALUES[text])


@pytest.mark.parametrize(
    ("typed", "meant"), [("RedMeanderAgent", "meander"), ("B_lineAgent", "b_line"), ("B-Line", "b_line")]
)
def test_names_in_any_spelling_give_the_usual_entry(typed, meant):
    loud = plan("Decoy_React", None, {"attacker": typed, "env": "CAGE2", "backend": "CybORG", "rules": "Current"}, [])
    assert loud == plan("decoy-react", None, {"attacker": meant, "backend": "cyborg", "rules": "current"}, [])
    assert Cage2(typed) == Cage2(meant)
    assert type(make_agent("Random", attacker=typed)).__name__ == "Random"


@pytest.mark.parametrize("row", [[0.3333] * 3, [0.333] * 3, np.float16([0.1, 0.2, 0.7]), [-3e-17, 0, 1 + 2e-16]])
def test_rounded_probabilities_are_normalised(row):
    transition = Tabular([[row] * 3], np.eye(3), np.zeros((3, 1))).theta.transition
    np.testing.assert_allclose(transition.sum(-1), 1, atol=1e-6)
    assert transition.min() >= 0


@pytest.mark.parametrize(("row", "message"), [([0.3] * 3, "sums to 0.9"), ([-0.01, 0.01, 1], "is -0.01")])
def test_real_errors_are_still_named(row, message):
    with pytest.raises(UsageError, match=message):
        Tabular([[row] * 3], np.eye(3), np.zeros((3, 1)))
