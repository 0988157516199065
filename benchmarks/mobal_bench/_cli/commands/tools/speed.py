"""`mobal speed`."""

import json
import math
from argparse import Namespace
from functools import partial

from mobal_bench._speed.parts import DEFAULT_PARTS, PARTS, on_problem
from mobal_bench._workers.machine import platform_facts
from mobal_gym.checks import one_of

_FORMAT = 1


def run(arguments: Namespace) -> int:
    chosen = [
        one_of("part", name, [*PARTS, "all"]) for name in arguments.only or (() if arguments.env else DEFAULT_PARTS)
    ]
    parts = {name: PARTS[name] for name in (PARTS if "all" in chosen else chosen)}
    parts |= {env: partial(on_problem, env) for env in arguments.env or ()}
    rows = []
    for name, part in parts.items():
        for measure, value, unit in part():
            rows.append({"part": name, "measure": measure, "value": None if math.isnan(value) else value, "unit": unit})
            if not arguments.json:
                print(f"{measure:<62}{value:>12{',.0f' if value >= 100 else '.2f'}} {unit}", flush=True)
    if arguments.json:
        print(json.dumps({"format": _FORMAT, **platform_facts(), "measures": rows}, indent=1))
    return 0
