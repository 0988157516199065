"""The N-component recovery POMDP."""

from mobal_gym.recovery._model import ALERT_LEVELS, ALERTS, MAX_COMPONENTS, TOPOLOGIES, Recovery

__all__ = ["ALERTS", "ALERT_LEVELS", "MAX_COMPONENTS", "TOPOLOGIES", "Recovery"]
