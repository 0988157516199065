"""The agents that come with the package."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import mobal_baselines as baselines
from mobal_agents import Agent, mobal, mobal_plus
from mobal_gym.checks import spelled


class BuiltIn(NamedTuple):
    make: Callable[..., Agent]
    summary: str
    revision: int = 1
    """Raise it with any change to what the agent does, so that old scores are never pooled or resumed with new ones."""
    unstored: tuple[str, ...] = ()
    """These options do not change how it plays. They are no part of its name, so a run resumes with other values."""


BUILT_IN: dict[str, BuiltIn] = {
    "mobal": BuiltIn(mobal, "The paper's planner", revision=2),
    "mobal-plus": BuiltIn(mobal_plus, "MOBAL with an exact filter, lookahead and a continuous posterior", revision=4),
    "ppo": BuiltIn(baselines.PPO, "A policy trained with Stable-Baselines3"),
    "recurrent-ppo": BuiltIn(baselines.RecurrentPPO, "PPO with memory, trained across a prior of worlds"),
    "self-play-ppo": BuiltIn(baselines.SelfPlayPPO, "PPO with memory, trained against a growing pool of attackers"),
    "graph-ppo": BuiltIn(baselines.GraphPPO, "PPO with the same weights for every host, trained on many networks"),
    "cardiff": BuiltIn(baselines.Cardiff, "The challenge's winner: PPO with greedy decoys"),
    "pomcp": BuiltIn(baselines.POMCP, "Monte-Carlo tree search over histories"),
    "c-pomcp": BuiltIn(baselines.CausalPOMCP, "POMCP with causal pruning"),
    "llm": BuiltIn(
        baselines.LLM,
        "A language model on a server with the OpenAI chat interface",
        unstored=("concurrency", "timeout", "retries"),
    ),
    "decoy-react": BuiltIn(baselines.DecoyReact, "Fills the decoys and restores servers on alerts"),
    "react-restore": BuiltIn(baselines.ReactRestore, "Restores on alerts"),
    "alert-threshold": BuiltIn(baselines.AlertThreshold, "Blocks components with many alerts"),
    "random": BuiltIn(baselines.Random, "Acts at random"),
    "sleep": BuiltIn(baselines.Sleep, "Never acts"),
}
PLANNERS = ("mobal", "mobal-plus")
"""The built-in agents that are slow to construct."""
_FUNCTION_OPTIONS = ("update_posterior", "choose_conjecture")


def functions_in(name: object, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that give a planner a function, or the name of one. With any, it is not our code alone."""
    given = options.items() if isinstance(name, str) and spelled(name, PLANNERS) in PLANNERS else ()
    return {key: each for key, each in given if key in _FUNCTION_OPTIONS and (isinstance(each, str) or callable(each))}


def is_ablation(name: str, options: Mapping[str, object]) -> bool:
    """Whether it is a planner with some of its learning switched off."""
    return name in PLANNERS and (options.get("learn") is False or bool(options.get("freeze")))
