"""What a release promises, read through public names alone. Run as a script, it records them into a folder."""

import contextlib
import importlib
import inspect
import io
import json
import re
import subprocess
import sys
import zlib
from pathlib import Path

import gymnasium
import numpy as np

MODULES = (
    *("mobal_gym", "mobal_gym.cage2", "mobal_gym.sb3"),
    *("mobal_agents", *(f"mobal_agents.{part}" for part in ("filters", "posterior", "quantizer", "solver", "theory"))),
    *("mobal_baselines", "mobal_bench"),
)
COMMANDS = ("bench", "agents", "check", "report", "replay", "train", "speed", "figures")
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


def names():
    """The parameters of every public name, and of each member that this project gives a public class."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in getattr(module, "__all__", ()):
            value = getattr(module, name)
            found[f"{module.__name__}:{name}"] = parameters(value) if callable(value) else None
            own = [each for each in getattr(value, "__mro__", ()) if each.__module__.startswith("mobal_")]
            for member in {member for each in own for member in vars(each) if not member.startswith("_")}:
                inner = getattr(value, member)
                found[f"{module.__name__}:{name}.{member}"] = parameters(inner) if inspect.isfunction(inner) else None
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


def record(folder):
    def mobal(*words):
        command = [sys.executable, "-m", "mobal_bench", *words]
        return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout

    def write(name, facts):
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in facts.items())
        (folder / name).write_text(f"{{\n{lines}\n}}\n")

    write("names.json", names())
    write("flags.json", {command: flags(command) for command in COMMANDS})
    write("episodes.json", {str(each): env_episodes(*each) for each in ENVS} | {"tabular": tabular_episodes()})
    (folder / "results.json").write_text(mobal("bench", "--suite", "suite.toml", "--out", "run", "--json"))
    (folder / "report.csv").write_text(mobal("report", "run", "--csv", "-"))
    (folder / "run" / "lock").unlink(missing_ok=True)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
