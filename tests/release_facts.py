"""What a release promises, read through public names alone. `record_release.py` writes it down."""

import contextlib
import enum
import functools
import importlib
import inspect
import io
import json
import re
import zlib
from pathlib import Path
from unittest import mock

import gymnasium
import numpy as np

RELEASES = [Path(__file__).parent / "release" / name for name in ("6f27322", "c80c76b", "d80c815")]
FIRST, SECOND, THIRD = RELEASES
PACKAGES = ("mobal_gym", "mobal_agents", "mobal_baselines", "mobal_bench")
ENVS = [
    ("mobal_gym:mobal/Recovery-v0", {}),
    ("mobal_gym:mobal/Recovery-v0", {"n_components": 20, "p_attack": 0.05, "topology": "star"}),
    ("mobal_gym:mobal/Cage2-v0", {"theta": 0.5}),
    *(
        ("mobal_gym:mobal/Cage2-v0", {"backend": backend, "attacker": attacker, "rules": rules})
        for backend in ("jax", "cyborg")
        for attacker in ("b_line", "meander")
        for rules in ("leaderboard", "current")
    ),
]
_CHANGED_WORLDS = [
    {"attacker": "meander", "green": True},
    {"delay": 2, "pause": 0.3, "exploit_choice": "uniform"},
    {"scenario_file": "crossed-links", "exploit_choice": "last", "rules": "current"},
    {"scenario_file": "network.yaml", "green": True},
]
RELEASED_ENVS = {
    FIRST: ENVS,
    SECOND: [
        *(
            ("mobal_gym:mobal/Cage2-v0", {"backend": backend, **world})
            for backend in ("jax", "cyborg")
            for world in _CHANGED_WORLDS
        ),
        ("mobal_gym:mobal/Cage2-v0", {"attacker": "b_line_pausing"}),
        ("mobal_gym:mobal/Cage2-v0", {"attacker": "b_line_to_meander"}),
        ("mobal_gym:mobal/Tabular-v0", {"file": "door.pomdp"}),
    ],
    THIRD: [
        *(
            ("mobal_gym:mobal/Cage2-v0", {"backend": backend, "attacker": attacker})
            for backend in ("jax", "cyborg")
            for attacker in ("vs_cardiff", "attacker.npz")
        ),
        *(("mobal_gym:mobal/Cage2Red-v0", {"backend": backend}) for backend in ("jax", "cyborg")),
        ("mobal_gym:mobal/Cage2Worlds-v0", {}),
    ],
}
"""Paths start from the release's folder, as in all that follows."""
_SMALL_SEARCH = {"simulations": 80, "particles": 50}
QUICK_PLAYS = [
    *((name, {}, {}) for name in ("ppo", "cardiff", "decoy-react", "react-restore", "random", "sleep")),
    ("recurrent-ppo", {}, {}),
    *((name, {}, {"env": "recovery"}) for name in ("ppo", "alert-threshold")),
]
SLOW_PLAYS = [
    *((name, _SMALL_SEARCH, {}) for name in ("pomcp", "c-pomcp")),
    ("pomcp", _SMALL_SEARCH, {"env": "recovery"}),
    *(
        (name, {}, task)
        for name in ("mobal", "mobal-plus")
        for task in ({}, {"env": "recovery", "components": 1, "scenario": "misspecified"}, {"env": "door.pomdp"})
    ),
]
"""Each is a built-in agent, its options, and the settings of a task."""
HIDDEN_PLAYS = [
    ("mobal-plus", {}, {"hide_attacker": True, **world})
    for world in ({}, {"attacker": "meander", "green": True}, {"attacker": "vs_mobal_plus_2"})
]
SELF_PLAY = ("self-play-ppo", {}, {"hide_attacker": True})
ON_A_SIMULATOR = ("mobal-plus", {"fit_steps": 30_000, "discount": 0.5}, {"env": "vault.py:problem"})
GAMES = [{"backend": "jax"}, {"backend": "cyborg"}, {"backend": "cyborg", "green": True, "rules": "current"}]
ATTACK = {"scenario_file": "network.yaml", "steps": 10, "episodes": 3, "budget": 120, "seed": 2, "workers": 0}
OWN_POLICY = ("recurrent-ppo", {"weights": "policy.npz", "deterministic": False}, {"env": "shop.py:Shop"})
TRAINING = ("train", "recurrent-ppo", "--env", "shop.py:Shop", "--steps", "43200", "--seed", "3")


def parameters(function):
    """The name, the kind and the default of each public parameter."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    plain = (type(None), bool, int, float, str)
    return [
        [each.name, each.kind.name, "" if each.default is each.empty else repr(each.default)]
        if isinstance(each.default, plain) or each.default is each.empty
        else [each.name, each.kind.name, "..."]
        for each in listed
        if not each.name.startswith("_")
    ]


def public_modules():
    for package in PACKAGES:
        folder = Path(importlib.import_module(package).__file__).parent
        for file in sorted(folder.rglob("*.py")):
            parts = [part for part in file.relative_to(folder).with_suffix("").parts if part != "__init__"]
            if not any(part.startswith("_") for part in parts):
                yield importlib.import_module(".".join([package, *parts]))


def _has_our_signature(value):
    """That of an enumeration, or of another library's class, changes with their versions."""
    is_ours = getattr(value, "__module__", "").startswith("mobal_")
    return callable(value) and is_ours and not isinstance(value, enum.EnumType)


def names():
    """The parameters of every public name, and of each member that this project gives a public class."""
    found = {}
    for module in public_modules():
        for name in getattr(module, "__all__", ()):
            value = getattr(module, name)
            found[f"{module.__name__}:{name}"] = parameters(value) if _has_our_signature(value) else None
            own = [each for each in getattr(value, "__mro__", ()) if each.__module__.startswith("mobal_")]
            for member in {member for each in own for member in vars(each) if not member.startswith("_")}:
                inner = getattr(value, member, None)  # Some exist only on an instance.
                is_method = inspect.isroutine(inner) and _has_our_signature(inner)
                found[f"{module.__name__}:{name}.{member}"] = parameters(inner) if is_method else None
    return dict(sorted(found.items()))


def flags(command):
    from mobal_bench._cli import main  # The command's entry point.

    with contextlib.redirect_stdout(io.StringIO()) as shown, contextlib.suppress(SystemExit):
        main([command, "--help"])
    return sorted(set(re.findall(r"^  (--[a-z-]+)", shown.getvalue(), re.MULTILINE)))


def episodes(env, seeds=(0, 1, 2**40), steps=60):
    """For each seed, and once more unseeded: the total reward, and a checksum of every observation and reward."""
    space, summaries = env.action_space, []
    for number, seed in enumerate((*seeds, None)):
        draws = np.random.RandomState(number)  # Its stream is frozen.
        limit = getattr(space, "n", 2) if space.shape == () else getattr(space, "nvec", 2)
        seen, total = [env.reset(seed=seed)[0].tolist()], 0.0
        for _ in range(steps):
            observation, reward, *_ = env.step(draws.randint(limit, size=space.shape or None))
            seen += [observation.tolist(), np.round(reward, 4).tolist()]
            total += float(np.sum(reward))
        summaries.append([round(total, 3), zlib.crc32(json.dumps(seen).encode())])
    return summaries


def env_episodes(env_id, options):
    played = {"single": episodes(gymnasium.make(env_id, **options))}
    if options.get("backend") != "cyborg":
        played["vector"] = episodes(gymnasium.make_vec(env_id, num_envs=3, max_episode_steps=25, **options))
    return played


def tabular_episodes():
    from mobal_gym import ModelEnv, Tabular

    even = np.full((2, 2), 0.5)
    heard = [[0.85, 0.15], [0.15, 0.85]]
    return episodes(ModelEnv(Tabular([np.eye(2), even, even], [heard, even, even], [[1, 100, -10], [1, -10, 100]])))


def game_episodes(options, seeds=(0, 2**40)):
    """For each seed: Red's total reward, and a checksum of all that both sides saw. Red makes random legal moves."""
    from mobal_gym.pettingzoo import parallel_env

    game, summaries = parallel_env(max_episode_steps=60, **options), []
    for number, seed in enumerate(seeds):
        draws, seen, total = np.random.RandomState(number), [], 0.0
        _, infos = game.reset(seed=seed)
        while game.agents:
            moves = np.flatnonzero(infos["red"]["action_mask"])
            observations, rewards, *_, infos = game.step({"blue": draws.randint(145), "red": draws.choice(moves)})
            seen += [observations["blue"].tolist(), observations["red"].tolist(), infos["red"]["success"]]
            total += rewards["red"]
        summaries.append([round(total, 3), zlib.crc32(json.dumps(seen).encode())])
    return summaries


def costs(agent, options, task):
    import mobal_bench

    (result,) = mobal_bench.evaluate((agent, options), episodes=3, steps=25, seed=11, workers=0, **task)
    return [round(cost, 3) for cost in result["costs"]]


def small_learner():
    """Inside this context `recurrent-ppo` trains a network that is small enough to keep."""
    from mobal_baselines import recurrent_ppo

    small = functools.partial(recurrent_ppo.Settings, features=8, hidden=8, envs=16)
    return mock.patch.object(recurrent_ppo, "Settings", small)
