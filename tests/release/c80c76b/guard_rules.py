import numpy as np


def choose(weights, step, observation):
    return weights[step % len(weights)] + int(np.sum(observation))
