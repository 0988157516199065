"""What kind of agent something is follows from the object that it builds."""

import pytest

from mobal_bench import evaluate
from mobal_gym import UsageError

COUNTING = """
class Helper:
    def act(self, state): pass

class Tires:
    ended = 0
    def act(self, state): pass
    def get_action(self, observation, action_space): return 135 if Tires.ended < 70 else 0
    def end_episode(self):
        Tires.ended += 1
        with open(__file__ + ".count", "a") as count: count.write("x")

def load(): return Tires()

def never(env): raise RuntimeError("this wrap was used")

class Plain:
    def reset(self, seed): pass
    def act(self, observation): return 0
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "counting.py").write_text(COUNTING)
    return tmp_path / "counting.py"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Tires", "load"])
def test_a_submission_plays_each_episode_once_and_in_order(file, name):
    (result,) = evaluate(f"{file}:{name}", attacker="sleep", episodes=160, steps=1, workers=2)
    assert result["costs"] == [1] * 70 + [0] * 90
    assert file.with_suffix(".py.count").read_text() == "x" * 160


@pytest.mark.parametrize("name", ["Tires", "load"])
def test_a_class_and_a_function_both_take_a_wrap(file, name):
    results = evaluate((f"{file}:{name}", {"wrap": f"{file}:never"}), backend="cyborg", episodes=1, workers=0)
    assert "this wrap was used" in results[0]["error"]


def test_an_agent_that_is_no_submission_takes_none(file):
    with pytest.raises(UsageError, match="only a CAGE-2 submission takes wrap"):
        evaluate((f"{file}:Plain", {"wrap": f"{file}:never"}), episodes=1, workers=0)
