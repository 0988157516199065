"""The lending of the global generators to a player."""

import random
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import gymnasium
import numpy as np

from mobal_gym.inputs import generators
from sample_attackers import Careless


class Dice(generators.HasOwnGenerators):
    def throw(self, draw, seed=None):
        with self._own_generators(seed):
            return draw()


def test_a_player_gets_the_stream_of_its_seed_whatever_the_caller_draws_in_between():
    dice, thrown = Dice(), []
    random.seed(1)
    callers = []
    for seed in (7, None, None):
        thrown.append(dice.throw(lambda: (random.random(), np.random.normal()), seed))
        callers.append(random.random())
    python, numpy, caller = random.Random(7), np.random.RandomState(7), random.Random(1)
    assert thrown == [(python.random(), numpy.normal()) for _ in range(3)]
    assert callers == [caller.random() for _ in range(3)]


class TorchWithGpu:
    """As in PyTorch, one call seeds the generators of both devices."""

    def __init__(self):
        self.cpu = self.gpu = "the caller's"
        self.cuda = SimpleNamespace(
            is_initialized=lambda: True,
            get_rng_state_all=lambda: [self.gpu],
            set_rng_state_all=lambda states: setattr(self, "gpu", *states),
        )

    def manual_seed(self, seed):
        self.cpu = self.gpu = f"seed {seed}"

    def get_rng_state(self):
        return self.cpu

    def set_rng_state(self, state):
        self.cpu = state


def test_a_learner_on_a_gpu_gets_its_generator_back(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", torch := TorchWithGpu())
    assert Dice().throw(lambda: torch.gpu, seed=3) == "seed 3"
    assert (torch.cpu, torch.gpu) == ("the caller's", "the caller's")


def test_pytorch_is_seeded_for_the_player_if_the_caller_imports_it_during_an_episode(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    dice = Dice()
    dice.throw(random.random, seed=3)
    monkeypatch.setitem(sys.modules, "torch", torch := TorchWithGpu())
    assert dice.throw(lambda: torch.cpu) == "seed 3"
    assert torch.cpu == "the caller's"


def test_environments_in_several_threads_do_not_share_their_draws():
    def rewards(backend):
        env = gymnasium.make("mobal_gym:mobal/Cage2-v0", attacker=Careless, backend=backend)
        env.reset(seed=0)
        return [env.step(0)[1] for _ in range(60)]

    backends = ["jax", "cyborg", "jax"]
    alone = list(map(rewards, backends))
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(rewards, backends)) == alone
