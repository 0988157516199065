"""A problem with settings, which the harness's tests name by file and by entry point."""

import numpy as np

from mobal_agents import Task
from mobal_bench import ProblemFamily, Quote, Setting, Total
from mobal_gym import Tabular


class Rent(ProblemFamily):
    """Every step costs `price`, twice over in a `city`."""

    title = "Rent"
    settings = (
        Setting("price", 1.0, "the cost of a step", limits=(0, 100), secret=True),
        Setting("city", False, "double it"),
        Setting("street", "1", "changes nothing"),
    )
    default_agents = ("sleep",)
    totals = (Total("both", {"town": {"city": False}, "city": {"city": True}}),)

    def model(self, settings):
        return Tabular([np.eye(1)], np.eye(1), [[settings["price"] * (1 + settings["city"])]])

    def task(self, told, scenario):
        return Task(self.model({"price": 50.0} | dict(told)))

    def quotes(self, task, total=None):
        return [Quote("the landlord", "a letter", 99.0)]


class Clash(Rent):
    settings = (Setting("steps", 3),)
