"""Fits the values that ship for the official network: `python -m mobal_agents.problems.cage2.fit STEPS`."""

import sys

from mobal_agents import Task, mobal_plus
from mobal_agents._planners.features import FeaturePlanner
from mobal_agents.problems.cage2._learning_guide import SHIPPED_VALUES
from mobal_gym import Cage2
from mobal_gym.cage2 import ATTACKERS

if __name__ == "__main__":
    SHIPPED_VALUES.unlink(missing_ok=True)
    planner = mobal_plus(Task(Cage2(ATTACKERS)), fit_steps=int(sys.argv[1]))
    assert isinstance(planner, FeaturePlanner)
    planner.save_values(SHIPPED_VALUES, f"python -m mobal_agents.problems.cage2.fit {sys.argv[1]}")
