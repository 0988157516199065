"""A user's agent, which restores the hosts in turn."""


class Sweeper:
    def __init__(self, task, stride):
        self.stride = stride

    def reset(self, seed):
        self.step = seed % 13

    def act(self, observation):
        self.step += self.stride + int(observation.sum())
        return 132 + self.step % 13
