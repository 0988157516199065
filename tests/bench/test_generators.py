"""Agents that draw from a library's global generator get the same costs every time."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from mobal_bench import evaluate
from running import stored_actions

TORCH_AGENTS = """
class Built:
    def __init__(self):
        import torch
        self.action = int(torch.randint(145, ()))
    def reset(self, seed): pass
    def act(self, observation): return self.action

class Late:
    def reset(self, seed): pass
    def act(self, observation):
        import torch
        return int(torch.randint(145, ()))
"""


class Dice:
    def reset(self, seed):
        pass

    def act(self, observation):
        return np.random.randint(145)


def test_threads_do_not_share_their_draws():
    def costs(_=None):
        return evaluate(Dice, episodes=10, steps=30, workers=0)[0]["costs"]

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(costs, range(2))) == [costs()] * 2


@pytest.mark.slow
def test_torch_is_seeded_however_late_an_agent_imports_it(tmp_path):
    import torch  # noqa: F401  Here it is there from the start, and in a worker it is not.

    (tmp_path / "agents.py").write_text(TORCH_AGENTS)
    agents = [f"{tmp_path}/agents.py:{name}" for name in ("Built", "Late")]
    for workers in (0, 1):
        evaluate(agents, episodes=2, steps=20, workers=workers, out=tmp_path / str(workers))
    here, there = (stored_actions(tmp_path / name) for name in "01")
    assert len(here) == 4
    assert here == there
