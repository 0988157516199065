"""What each built-in problem tells the planners and the searches: features, candidate actions, priors, defaults."""

from mobal_agents.problems import cage2, recovery, tabular

__all__ = ["cage2", "recovery", "tabular"]
