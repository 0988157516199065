"""Scores an object into object-run, for as many episodes as the argument says."""

import sys

import mobal_bench


class Threshold:
    def __init__(self, alerts):
        self.alerts = alerts

    def reset(self, seed):
        pass

    def act(self, observation):
        return (observation >= self.alerts).astype("int8")


results = mobal_bench.evaluate(
    Threshold(3), env="recovery", episodes=int(sys.argv[1]), steps=12, workers=0, out="object-run"
)
print(results.to_json(), end="")
