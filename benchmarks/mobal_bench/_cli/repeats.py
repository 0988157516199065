"""What a flag means when it is given again. No value is ever dropped: it joins a grid, or the call is refused."""

import argparse
from typing import Any, NoReturn


def refuse_repeat(parser: argparse.ArgumentParser, flag: str, first: object, second: object) -> NoReturn:
    parser.error(f"{flag} is given twice, as {first} and as {second}, and takes one value here; give it once")


class Once(argparse.Action):
    """Stores a flag's one value."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, value: Any, option_string: Any = None) -> None:
        given = vars(namespace).setdefault("given_once", {})
        if self.dest in given and given[self.dest] != value:
            refuse_repeat(parser, option_string, given[self.dest], value)
        given[self.dest] = value
        setattr(namespace, self.dest, value)


class TaskFlag(argparse.Action):
    """Lists a flag's values in `task`, under the setting's name. Several are allowed if the command `takes_grid`."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, value: Any, option_string: Any = None) -> None:
        is_switch = value in (None, [])
        value = True if is_switch else value
        earlier = namespace.task.get(self.dest, [])
        if value in earlier:
            return
        if earlier and not namespace.takes_grid:
            refuse_repeat(parser, option_string, earlier[0], value)
        namespace.task = namespace.task | {self.dest: [*earlier, value]}
