"""Problems of which a planner may see only `reset`, `step` and perhaps `log_likelihood`."""

from mobal_gym import Model


class Bare(Model):
    """Another model, with only its `reset` and `step` in sight."""

    def __init__(self, model):
        self._model, self.theta = model.with_mean_costs(), model.theta
        self.observation_space, self.action_space = model.observation_space, model.action_space

    def reset(self, key):
        return self._model.reset(key)

    def step(self, key, state, action, theta):
        return self._model.step(key, state, action, theta)


class Hidden(Bare):
    """Another model, with its tables and its class out of sight."""

    def log_likelihood(self, observation, state, action, theta):
        return self._model.log_likelihood(observation, state, action, theta)
