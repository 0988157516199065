"""Two promises, for every environment id, backend and kind of player.

A seed fixes the episode, and nothing that an environment does disturbs its caller's classes, modules or generators.
"""

import copy
import random
import sys
from functools import cache
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from helpers import ROOT
from mobal_bench import make_agent
from mobal_gym.cage2 import BACKENDS, simulator
from mobal_gym.inputs import imports
from mobal_gym.pettingzoo import parallel_env

FILE = ROOT / "tests/envs/sample_players.py"
CAGE2, RED, GAME = "mobal/Cage2-v0", "mobal/Cage2Red-v0", "the game of two players"
STEPS = 12
HEAVY = ("cyborg", "saved model", "JaxAgent", "weights", "Worlds")
"""Words in the names of the cases that are slow to play or to compile."""
seeds = st.integers(0, 2**63)
callers_seeds = st.integers(0, 2**32 - 1)

# Each kind of player is a function of the fixture `samples`.
ATTACKERS = {
    "script": lambda samples: "meander",
    "shipped weights": lambda samples: "vs_sleep",
    "class": lambda samples: samples.code.Attacker,
    "class that seeds": lambda samples: samples.code.SeedingAttacker,
    "object": lambda samples: copy.copy(samples.attacker),
    "class by name": lambda samples: f"{FILE}:Attacker",
}
CYBORG_ATTACKERS = {
    "red agent": lambda samples: samples.code.RedAgent,
    "red agent behind a wrapper": lambda samples: f"{FILE}:NumberedRedAgent",
}
DEFENDERS = {
    "nobody": lambda samples: None,
    "built-in name": lambda samples: "random",
    "built-in JaxAgent": lambda samples: "cardiff",
    "class": lambda samples: samples.code.Defender,
    "class that seeds": lambda samples: samples.code.SeedingDefender,
    "object": lambda samples: copy.copy(samples.defender),
    "class by name": lambda samples: f"{FILE}:Defender",
    "submission": lambda samples: lambda: make_agent(samples.code.Submission, wrap=""),
    "saved model": lambda samples: samples.saved_model(),
}
CYBORG_DEFENDERS = {
    "raw submission": lambda samples: lambda: make_agent(samples.code.RawSubmission, wrap=""),
    "wrapped submission": lambda samples: lambda: make_agent(samples.code.Submission, wrap=f"{FILE}:Slippery"),
}
WITHOUT_PLAYERS = {
    "mobal/Cage2Worlds-v0": {},
    "mobal/Cage2Networks-v0": {},
    "mobal/Recovery-v0": {},
    "mobal/Tabular-v0": {"file": ROOT / "tests/release/c80c76b/door.pomdp"},
}


def worlds():
    """Each is a name, an id, its options, and the option that seats a player, with the function that gives one."""
    for env_id, options in WITHOUT_PLAYERS.items():
        yield env_id, env_id, options, {}
    for backend in BACKENDS:
        options = {"backend": backend}
        yield f"game, {backend}", GAME, options | {"green": True}, {}
        for env_id, seat, anywhere, only_cyborg in (
            (CAGE2, "attacker", ATTACKERS, CYBORG_ATTACKERS),
            (RED, "defender", DEFENDERS, CYBORG_DEFENDERS),
        ):
            for kind, player in (anywhere | (only_cyborg if backend == "cyborg" else {})).items():
                yield f"{seat}: {kind}, {backend}", env_id, options, {seat: player}


def cases():
    """The quick ones are single environments that are not heavy."""
    for name, env_id, options, players in worlds():
        for form in ("single", "batch", "with PyTorch"):
            if (form == "batch" and env_id == GAME) or (form == "with PyTorch" and not players):
                continue
            is_quick = form == "single" and not any(word in name for word in HEAVY)
            case = SimpleNamespace(env_id=env_id, options=options, players=players, form=form)
            yield pytest.param(case, id=f"{name}, {form}", marks=[] if is_quick else [pytest.mark.slow])


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    @cache
    def saved_model():
        from stable_baselines3 import PPO

        file = tmp_path_factory.mktemp("saved") / "defender.zip"
        PPO("MlpPolicy", gymnasium.make(CAGE2), seed=0).save(file)
        return file

    simulator.allow_official_names()
    code = imports.module_of(f"{FILE}:")
    return SimpleNamespace(code=code, attacker=code.Attacker(), defender=code.Defender(), saved_model=saved_model)


@pytest.fixture(scope="module", params=cases())
def make(request, samples):
    """A function that makes a new environment of one case."""
    case = request.param
    if case.form == "with PyTorch":
        import torch  # noqa: F401  The players draw from it once it is there.
    for player in case.players.values():
        player(samples)  # A model is saved now, and not while a test watches the generators.

    def make():
        options = case.options | {seat: player(samples) for seat, player in case.players.items()}
        if case.env_id == GAME:
            return parallel_env(**options)
        if case.form == "batch":
            return gymnasium.make_vec(case.env_id, 2, max_episode_steps=STEPS // 2, **options)
        return gymnasium.make(case.env_id, **options)

    return make


def seed_the_caller(seed):
    random.seed(seed)
    np.random.seed(seed)
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)


def callers_draws():
    from_torch = sys.modules["torch"].rand(()).item() if "torch" in sys.modules else None
    return random.random(), np.random.normal(), from_torch


def episode(env, seed, between_steps=lambda: None):
    """All that the environment returns for one fixed row of actions."""
    is_game = hasattr(env, "possible_agents")
    space = copy.deepcopy(gymnasium.spaces.Dict(env.action_spaces) if is_game else env.action_space)
    space.seed(0)
    returned = [env.reset(seed=seed)]
    for _ in range(STEPS):
        between_steps()
        returned.append(env.step(space.sample()))
    return returned


def test_the_cases_cover_every_id():
    registered = {name for name in gymnasium.registry if name.startswith("mobal/")}
    assert registered == {env_id for _, env_id, _, _ in worlds()} - {GAME}


@settings(max_examples=3, phases=[Phase.generate])
@given(seed=seeds, earlier_seed=seeds, first_caller=callers_seeds, second_caller=callers_seeds)
def test_a_seed_fixes_the_episode(make, seed, earlier_seed, first_caller, second_caller):
    """It does so whatever the caller has seeded or draws, and whatever the environment has played before."""
    seed_the_caller(first_caller)
    expected = episode(make(), seed)
    seed_the_caller(second_caller ^ 1)
    env = make()
    episode(env, earlier_seed)
    assert data_equivalence(episode(env, seed, callers_draws), expected, exact=True)


def namespaces(samples):
    """What each name stands for in the caller's module, in its classes and their bases, and in `sys.modules`."""
    classes = {base for each in vars(samples.code).values() if isinstance(each, type) for base in each.__mro__}
    held = {
        (holder, name): value
        for holder in (samples.code, *classes)
        for name, value in vars(holder).items()
        if name != "__slotnames__"  # Python's own note on a class whose objects were copied.
    }
    # The modules named CybORG are ours: they only give the official names to the installed simulator.
    return held, {name: module for name, module in sys.modules.items() if name.partition(".")[0] != "CybORG"}


@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.none() | seeds, caller=callers_seeds)
def test_the_caller_is_left_as_it_was(make, samples, seed, caller):
    seed_the_caller(caller)
    expected = [callers_draws() for _ in range(STEPS + 1)]
    (names, modules), path, drawn = namespaces(samples), list(sys.path), []
    seed_the_caller(caller)
    episode(make(), seed, lambda: drawn.append(callers_draws()))
    assert [*drawn, callers_draws()] == expected
    names_now, modules_now = namespaces(samples)
    assert names_now.keys() == names.keys()
    assert [name for name, value in names.items() if names_now[name] is not value] == []
    assert [name for name, module in modules.items() if modules_now.get(name) is not module] == []
    assert sys.path == path


@pytest.mark.slow
def test_a_saved_model_in_the_callers_own_loop_leaves_the_generators_alone(samples):
    file, actions = samples.saved_model(), []
    for caller in (1, 2):
        seed_the_caller(caller)
        expected = callers_draws()
        seed_the_caller(caller)
        agent = make_agent(file)
        agent.reset(5)
        actions.append([int(agent.act(np.zeros(52, np.int8))) for _ in range(10)])
        assert callers_draws() == expected
    assert actions[0] == actions[1]
    assert len(set(actions[0])) > 5
