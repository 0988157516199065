"""What the planners and the searches are told about CAGE-2."""

from mobal_agents.problems.cage2._advice import Cage2Advice
from mobal_agents.problems.cage2._moves import Cage2Moves, defended_hosts, next_decoy

__all__ = ["Cage2Advice", "Cage2Moves", "defended_hosts", "next_decoy"]
