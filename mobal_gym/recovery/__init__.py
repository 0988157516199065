"""The N-component recovery POMDP."""

from mobal_gym.recovery._model import (
    ALERT_LEVELS,
    ALERTS,
    BLOCKING_COST,
    INTRUSION_COST,
    MAX_COMPONENTS,
    TOPOLOGIES,
    Recovery,
)

__all__ = ["ALERTS", "ALERT_LEVELS", "BLOCKING_COST", "INTRUSION_COST", "MAX_COMPONENTS", "TOPOLOGIES", "Recovery"]
