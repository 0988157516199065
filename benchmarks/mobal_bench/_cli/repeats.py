"""What a flag means when it is given again. It joins a grid, or else the last value wins, with a note."""

import argparse
import sys
from typing import Any


def keep_last(given: dict[str, Any], name: str, value: object, flag: str) -> None:
    """Put `value` under `name`, and say so if that drops another."""
    if name in given and given[name] != value:
        print(f"mobal: {flag} is given as {given[name]} and then as {value}; the last one counts", file=sys.stderr)
    given[name] = value


class LastWins(argparse.Action):
    """It stores a flag's one value."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, value: Any, option_string: Any = None) -> None:
        keep_last(vars(namespace).setdefault("given_before", {}), self.dest, value, option_string)
        setattr(namespace, self.dest, value)


class TaskFlag(argparse.Action):
    """It lists a flag's values in `task`, under the setting's name. It keeps several if the command `takes_grid`."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, value: Any, option_string: Any = None) -> None:
        is_switch = value in (None, [])
        value = True if is_switch else value
        if not namespace.takes_grid:
            keep_last(vars(namespace).setdefault("given_before", {}), self.dest, value, option_string)
        earlier = namespace.task.get(self.dest, []) if namespace.takes_grid else []
        if value not in earlier:
            namespace.task = namespace.task | {self.dest: [*earlier, value]}
