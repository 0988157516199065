"""A POMDP of your own: mobal bench --env examples/custom_pomdp.py:problem --scenario misspecified"""

from mobal_bench import Problem
from mobal_gym import Tabular


def server(intrusion_rate):
    """A server is healthy, probed or owned. Each step the defender waits or rebuilds it, and sees 0 to 2 alerts."""
    p = intrusion_rate
    wait = [[1 - p, p, 0], [0, 1 - p, p], [0, 0, 1]]
    rebuild = [[1, 0, 0]] * 3
    alerts = [[0.7, 0.25, 0.05], [0.3, 0.5, 0.2], [0.2, 0.3, 0.5]]
    cost = [[0, 3], [0, 3], [4, 3]]
    return Tabular([wait, rebuild], alerts, cost, initial=[1, 0, 0])


def problem():
    return Problem(server(0.15), conjectures=[server(rate) for rate in (0.5, 0.1, 0.02)])
