"""Where the fork's classes behave otherwise than the official ones, these stand in. Needs CybORG loaded."""

import copy
import os
from pathlib import PurePath
from typing import Any

from csle_cyborg.agents.wrappers import blue_table_wrapper, challenge_wrapper, open_ai_gym_wrapper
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


class BlueTableWrapper(blue_table_wrapper.BlueTableWrapper):
    """It works on a copy. The fork's deletes `success` from the simulator's own observation."""

    def observation_change(self, observation: Any, baseline: bool = False) -> Any:
        changed = super().observation_change(copy.deepcopy(observation), baseline)
        return observation if self.output_mode == "raw" else changed


class OpenAIGymWrapper(open_ai_gym_wrapper.OpenAIGymWrapper):
    """It goes round any wrapper. The fork's reads `possible_actions`, which only `EnumActionWrapper` has."""

    def __init__(self, agent_name: str, env: Any = None, agent: Any = None) -> None:
        if hasattr(env, "possible_actions"):
            super().__init__(agent_name, env, agent)
            return
        env.possible_actions = None
        super().__init__(agent_name, env, agent)
        del env.possible_actions, self.possible_actions


class ChallengeWrapper(challenge_wrapper.ChallengeWrapper):
    """With the old Gym interface, over the stand-ins above."""

    def __init__(
        self, agent_name: str, env: Any, agent: Any = None, reward_threshold: Any = None, max_steps: Any = None
    ) -> None:
        super().__init__(agent_name, env, agent, reward_threshold, max_steps)
        self.env.__class__ = OpenAIGymWrapper
        table = self.env.env.env
        if type(table) is blue_table_wrapper.BlueTableWrapper:
            table.__class__ = BlueTableWrapper
            if isinstance(env, Main):  # The fork's table has already reset it once.
                env.get_observation("Blue").setdefault("success", table.success)

    def reset(self) -> Any:
        return super().reset()[0]

    def step(self, action: Any = None) -> tuple[Any, float, bool, dict[str, Any]]:
        return super().step(action)[:4]


STAND_INS = {each.__base__: each for each in (CybORG, BlueTableWrapper, OpenAIGymWrapper, ChallengeWrapper)}
