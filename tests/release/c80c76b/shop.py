"""A user's problem: a machine wears out, and a repair costs `price`."""

from mobal_bench import ProblemFamily, Setting
from mobal_gym import Tabular


class Shop(ProblemFamily):
    settings = (Setting("price", 2.0, "the cost of a repair", limits=(0, 10)),)

    def model(self, settings):
        wear, repair = [[0.75, 0.25], [0, 1]], [[1, 0], [1, 0]]
        costs = [[0, settings["price"]], [3, settings["price"]]]
        return Tabular([wear, repair], [[0.875, 0.125], [0.25, 0.75]], costs, [1, 0])
