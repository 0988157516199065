"""Lets a user's CybORG package be the simulator only if it has CAGE-2's dynamics.

Reading its source shows a change to a rare event. Playing it beside the fork shows a change made anywhere else.
"""

import copy
import random
from functools import cache
from typing import Any

from mobal_gym.cage2._networks.network import OFFICIAL
from mobal_gym.cage2._networks.scenario import derived_scenario, with_users
from mobal_gym.cage2._real import simulator, source_check
from mobal_gym.cage2._real.packages import CONTROLLER, FORK, Package, files_of
from mobal_gym.cage2._real.red import speaking_to
from mobal_gym.checks import UsageError
from mobal_gym.inputs import imports

_HEAD_START = 18
"""Steps without defence, in which B-line gets to the server."""


@cache
def check_dynamics(package: Package, rules: str) -> None:
    if package == FORK:
        return
    folder = package.folder
    if CONTROLLER not in files_of(folder):
        reason = "it holds no simulator"
    elif changed := source_check.changed_dynamics(folder, rules):
        if not source_check.changed_dynamics(folder, "leaderboard"):
            raise UsageError(
                f"the CybORG in {folder} has the leaderboard's rules, not the {rules} ones; "
                "play those rules, or update it"
            )
        reason = f"{changed} differs"
    elif not (reason := _difference_in_play(package, rules)):
        return
    raise UsageError(
        f"the CybORG in {folder} does not have CAGE-2's dynamics ({reason}), so its scores would not be comparable; "
        "restore its official Shared and Simulator folders"
    )


def _difference_in_play(package: Package, rules: str) -> str:
    for seed, attacker in enumerate(("b_line", "meander")):
        outer = random.getstate()
        expected = _episode(FORK, rules, attacker, seed)
        try:
            played = _episode(package, rules, attacker, seed)
        except Exception as error:
            return f"in a trial episode it {imports.describe(error)}"
        finally:
            random.setstate(outer)
        for step, (ours, theirs) in enumerate(zip(expected, played, strict=True)):
            for what in ours:
                if ours[what] != theirs[what]:
                    return f"the {what} differs on step {step + 1} of a trial episode"
    return ""


def _episode(package: Package, rules: str, attacker: str, seed: int) -> list[dict[str, Any]]:
    """Each step's outcome, in the fork's classes. The defender plays every third action, in a shuffled order."""
    scenario = with_users(derived_scenario(OFFICIAL), OFFICIAL)
    red = speaking_to(package, simulator.attacker_class(attacker), FORK)
    challenge = simulator.challenge(scenario, red, green=True, package=package)
    cyborg = simulator.inside(challenge)
    random.seed(seed)
    cyborg.reset()
    if rules == "leaderboard":
        simulator.use_leaderboard_rules(cyborg.environment_controller, package)
    defences = challenge.possible_actions[seed::3]
    random.shuffle(defences)
    steps = []
    for action in [challenge.possible_actions[OFFICIAL.idle]] * _HEAD_START + defences:
        result = cyborg.step("Blue", action)
        outcome = {
            "reward": result.reward,
            "defender's observation": result.observation,
            "attacker's observation": cyborg.get_observation("Red"),
        }
        steps.append(copy.deepcopy(FORK.own(outcome)))
    return steps
