"""Where the fork's classes take or return other things than the official ones, these stand in. Needs CybORG loaded."""

import os
from pathlib import PurePath
from typing import Any

from csle_cyborg.agents.wrappers import challenge_wrapper
from csle_cyborg.main import Main

from mobal_gym.cage2._networks.scenario_files import load_scenario


class CybORG(Main):
    """It takes a path. The fork ships no files, so a missing Scenario2.yaml is the official network."""

    def __init__(
        self, scenario_file: Any, environment: str = "sim", env_config: Any = None, agents: Any = None
    ) -> None:
        if not isinstance(scenario_file, dict):
            official = PurePath(scenario_file).name == "Scenario2.yaml" and not os.path.exists(scenario_file)
            scenario_file = load_scenario(None if official else scenario_file)[1]
        super().__init__(scenario_file, environment, env_config, agents)


class ChallengeWrapper(challenge_wrapper.ChallengeWrapper):
    """With the old Gym interface."""

    def reset(self) -> Any:
        return super().reset()[0]

    def step(self, action: Any = None) -> tuple[Any, float, bool, dict[str, Any]]:
        return super().step(action)[:4]


STAND_INS = {Main: CybORG, challenge_wrapper.ChallengeWrapper: ChallengeWrapper}
