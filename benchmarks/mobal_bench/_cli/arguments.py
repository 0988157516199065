"""The commands and their flags. Only a command that takes a problem imports the problems, and JAX with them."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from mobal_bench._cli.repeats import LastWins, TaskFlag, keep_last

WRONG_CALL, WORST = 2, "worst"
METHODS = ("ppo", "recurrent-ppo", "self-play-ppo", "graph-ppo", "cardiff")
EXAMPLES = {
    "bench": "--agent guard.py:Guard --label mine --agent cardiff --attacker meander --out runs/mine",
    "attack": "--agent guard.py:Guard --out runs/attack",
    "agents": "",
    "check": "guard.py:Guard --attacker meander",
    "report": "runs/mine benchmarks/results --html leaderboard.html",
    "replay": "runs/mine --agent mine --agent cardiff --episode 3 --html replay.html",
    "explain": "runs/mine --agent mine --against cardiff --html why.html",
    "export": "runs/mine --agent mine --out episodes.npz",
    "verify": "runs/mine",
    "entry": "runs/mine --name mine --description 'PPO with frame stacking' --uses-model no --training-steps 5000000 "
    "--source https://example.org/mine --out mine.json",
    "train": "recurrent-ppo --attacker all --steps 2000000 --out runs/memory",
    "network": "--hosts 24 --seed 1 --out network.yaml",
    "speed": "--only envs",
    "figures": "--quick --only alerts --out figures",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **details: Any) -> None:
        super().__init__(**details)
        self.register("action", None, LastWins)  # For every flag that names no action.

    def error(self, message: str) -> NoReturn:
        self.exit(WRONG_CALL, f"mobal: {' '.join(message.split())}; see `{self.prog} --help`\n")


class _AddAgent(argparse.Action):
    def __call__(self, parser: Any, namespace: argparse.Namespace, name: Any, option_string: Any = None) -> None:
        namespace.agents = [*namespace.agents, (name, {}, "")]


class _AddOption(argparse.Action):
    def __call__(self, parser: Any, namespace: argparse.Namespace, text: Any, option_string: Any = None) -> None:
        key, equals, value = text.partition("=")
        if not equals or not namespace.agents:
            parser.error(f"--option {text} must be NAME=VALUE and come after the agent that it is for")
        keep_last(namespace.agents[-1][1], key.strip(), value, f"--option {key.strip()}")


class _Label(argparse.Action):
    def __call__(self, parser: Any, namespace: argparse.Namespace, label: Any, option_string: Any = None) -> None:
        if not label.strip() or not namespace.agents or namespace.agents[-1][2]:
            parser.error(f"--label {label} must be some text, and come once after the agent that it is for")
        namespace.agents[-1] = (*namespace.agents[-1][:2], label)


def _episode(text: str) -> int | str:
    try:
        return WORST if text.lower() == WORST else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no episode; give its number, or {WORST}") from None


def _task_flags(parser: argparse.ArgumentParser, takes_grid: bool = False) -> Callable[..., object]:
    """Adds those of every command that takes a problem, and returns the function that adds one more."""
    about = "Repeat one of these flags, or a setting, to play every combination." if takes_grid else None
    add = partial(parser.add_argument_group("task", about).add_argument, action=TaskFlag, default=argparse.SUPPRESS)
    add(
        "--env",
        help="cage2 (default), recovery, a plugin's name, model.pomdp, arrays.npz, file.py:Name or gymnasium:ID",
    )
    add("--scenario", help="known (default) or misspecified")
    parser.set_defaults(task={}, takes_grid=takes_grid)
    parser.add_argument("--full-traceback", action="store_true", help="also show the harness's frames of an error")
    return add


def _cell_flags(
    parser: argparse.ArgumentParser,
    takes_grid: bool = False,
    backends: str = "jax (default), or cyborg for the real simulator",
) -> Callable[..., object]:
    add = _task_flags(parser, takes_grid)
    add("--backend", help=backends)
    add("--told", metavar="TABLE", help="tell agents this world instead, such as '{hide_attacker=true}'")
    add("--steps", type=int, metavar="T", help="steps in an episode (default 100, or a Gymnasium env's own limit)")
    add("--seed", type=int, metavar="S", help="default 0")
    return add


def _agent_flags(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(agents=[])
    parser.add_argument(
        "--option", action=_AddOption, metavar="NAME=VALUE", help="an option of the agent named before it"
    )
    parser.add_argument(
        "--time-limit", type=float, default=60, metavar="SECONDS", help="for one reset or act (default 60)"
    )
    parser.add_argument(
        "--setup-limit", type=float, default=3600, metavar="SECONDS", help="for constructing an agent (default 3600)"
    )


def _work_flags(parser: argparse.ArgumentParser, out: str) -> None:
    parser.add_argument(
        "--workers", type=int, metavar="W", help="local processes (default 2); 0 plays in this one, for a debugger"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    parser.add_argument("--out", type=Path, metavar="DIR", help=out)
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def _table_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--show-runs", action="store_true", help="also list each training run of a method")
    parser.add_argument("--show-quotes", action="store_true", help="also list what others published for each task")


def _episode_flags(parser: argparse.ArgumentParser) -> None:
    """Add those that choose some stored episodes of one agent on one task."""
    parser.add_argument(
        "runs", type=Path, nargs="+", metavar="PATH", help="runs' folders, entries, or folders of those"
    )
    parser.add_argument("--agent", metavar="LABEL", help="needed if there are several")
    parser.add_argument("--training-run", type=int, metavar="N", help="of a method, from 0")
    parser.add_argument("--episodes", type=int, metavar="N", help="take only the first N")
    parser.add_argument("--trust", action="store_true", help="allow running the code that the run names")
    _cell_flags(parser)


def _verify_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="PATH", help="a run's folder, or an entry's file")
    parser.add_argument("--trust", action="store_true", help="allow running the code that the run names")
    parser.add_argument("--workers", type=int, metavar="W", help="processes that play an entry (default 2)")
    parser.add_argument(
        "--rerun",
        action=_AddAgent,
        metavar="AGENT",
        help="also RUN THIS AGENT'S CODE on fresh seeds, and compare with the entry; once for each training run",
    )
    _agent_flags(parser)
    parser.add_argument("--episodes", type=int, metavar="N", help="fresh ones of a task (default: the entry's number)")
    parser.add_argument("--attack-budget", type=int, metavar="STEPS", help="of the fresh attack (default 1800000)")
    parser.add_argument("--confirm", type=Path, metavar="DIR", help="write a confirmation here if the entry passes")
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep the fresh episodes and attackers here, or resume")


def _entry_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "runs",
        type=Path,
        nargs="+",
        metavar="RUN",
        help="folders of whole suites, and any earlier entry of the agent, whose tasks and description are kept",
    )
    parser.add_argument("--out", required=True, type=Path, metavar="FILE", help="the entry, a .json file")
    parser.add_argument("--name", metavar="TEXT", help="what the boards call it")
    parser.add_argument("--description", metavar="TEXT", help="one line on what it is")
    parser.add_argument(
        "--training-steps", type=int, metavar="N", help="the environment steps of one training run, or 0"
    )
    parser.add_argument("--source", metavar="TEXT", help="where to find its code or its paper")
    parser.add_argument(
        "--uses-model", type=str.lower, choices=("yes", "no"), help="whether it consults a model while it plays"
    )
    parser.add_argument("--agent", metavar="LABEL", help="the one to enter, if the runs hold several")
    parser.add_argument("--group", metavar="PATTERN", help="enter the agents whose labels match as one method")
    parser.add_argument("--ablation-of", metavar="NAME", help="the entry that this is with a part switched off")
    parser.add_argument("--attacker", action="store_true", help="enter an attacker's weights, in place of a defender")


def parser(words: Sequence[str] = ()) -> argparse.ArgumentParser:
    """For the command line `words`, on which the flags of the problem depend."""
    from importlib.metadata import version  # It is slow to import, and the workers' imports begin before this call.

    top = _Parser(prog="mobal", description="Benchmark cyber-defence agents.", allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"mobal-gym {version('mobal-gym')}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=summary,
            description=summary[0].upper() + summary[1:] + ".",
            epilog=f"example:\n  mobal {name} {EXAMPLES[name]}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )

    bench = command("bench", "rank agents on the same episodes")
    bench.add_argument("--suite", help="paper, challenge, robustness, adversarial, networks, short or FILE.toml")
    bench.add_argument(
        "--agent", action=_AddAgent, metavar="NAME", help="a name, module:Class, file.py:Class or model.zip; repeatable"
    )
    bench.add_argument(
        "--label",
        action=_Label,
        metavar="TEXT",
        help="what tables call the agent named before it; agents with one label are the training runs of one method",
    )
    _table_flags(bench)
    _agent_flags(bench)
    _work_flags(bench, "store the run here, or resume it")
    add_task_flag = _cell_flags(bench, takes_grid=True)
    add_task_flag("--episodes", type=int, metavar="N", help="default 100")
    # It goes with the task's flags, and may have a value, since a problem may have a setting of this name.
    add_task_flag(
        "--replace", nargs=0 if {"-h", "--help"} & {*words} else "?", help="play afresh a stored agent that has changed"
    )
    bench.add_argument(
        "--attack-budget", type=int, metavar="STEPS", help="also train an attacker on each agent, as mobal attack does"
    )

    attack = command("attack", "train attackers on a CAGE-2 defender, and score it against the worst")
    attack.add_argument(
        "--agent",
        action=_AddAgent,
        required=True,
        metavar="NAME",
        help="a name, module:Class, file.py:Class or model.zip",
    )
    attack.add_argument("--label", action=_Label, metavar="TEXT", help="what the result calls it")
    _agent_flags(attack)
    attack.add_argument(
        "--budget", type=int, metavar="STEPS", help="of training (default: the standard 1800000); 0 trains nothing"
    )
    _work_flags(attack, "keep the attacker and a replay here, or resume")
    add_task_flag = _cell_flags(attack, backends="where the worst attacker is scored: cyborg (default) or jax")
    add_task_flag("--episodes", type=int, metavar="N", help="for that score (default 300)")

    command("agents", "list the installed agents")

    check = command("check", "test that an agent conforms to the interface")
    check.add_argument("agent", action=_AddAgent, metavar="AGENT")
    check.add_argument("--workers", type=int, default=1, metavar="W", help="0 plays in this process, for a debugger")
    _agent_flags(check)
    _cell_flags(check)

    report = command("report", "merge stored runs into a leaderboard")
    report.add_argument(
        "runs",
        type=Path,
        nargs="+",
        metavar="DIR",
        help="a run's folder, an entry, a file from bench --json, or a folder of those",
    )
    report.add_argument(
        "--group",
        action="append",
        metavar="LABEL=PATTERN",
        help="make one method of the agents whose labels match, as in mine='seed*'; repeatable",
    )
    report.add_argument(
        "--confirmations",
        type=Path,
        action="append",
        metavar="DIR",
        help="also rank the entries that mobal verify --confirm DIR confirmed; repeatable",
    )
    _table_flags(report)
    report.add_argument("--json", type=Path, metavar="FILE", help="write the merged results here, to be read again")
    for name in ("html", "markdown", "csv", "latex"):
        report.add_argument(f"--{name}", type=Path, metavar="FILE", help=f"write {name} here; - is standard output")
    report.add_argument(
        "--curves",
        type=Path,
        action="append",
        metavar="FILE",
        help="draw the learning curves of training folders as .html, .png, .pdf or .csv; repeatable; --out writes all",
    )
    report.add_argument("--per-task", action="store_true", help="in LaTeX, a table for each task with every column")
    report.add_argument("--pdf", type=Path, metavar="DIR", help="write the figures here, as PDF")
    report.add_argument("--out", type=Path, metavar="DIR", help="write all four formats and the figures here")

    replay = command("replay", "show one stored episode")
    replay.add_argument("run", type=Path, metavar="PATH", help="a run's folder, an entry, or a folder of those")
    replay.add_argument("--agent", action="append", metavar="LABEL", help="default: the first; repeat it to compare")
    replay.add_argument(
        "--training-run", action="append", type=int, metavar="N", help="of a method, from 0; repeat it to compare"
    )
    replay.add_argument("--html", type=Path, metavar="FILE", help="write a page with a slider, in place of the text")
    replay.add_argument("--episode", type=_episode, default=0, metavar="N", help="default 0; worst is the costliest")
    replay.add_argument("--until", type=int, metavar="STEP", help="stop after this step")
    replay.add_argument("--gif", type=Path, metavar="FILE", help="also write an animation")
    replay.add_argument("--trust", action="store_true", help="allow running the model or functions that the run names")
    _cell_flags(replay)

    explain = command("explain", "show where an agent's cost comes from")
    _episode_flags(explain)
    explain.add_argument("--against", metavar="LABEL", help="compare with this agent, in the same episodes")
    explain.add_argument("--html", type=Path, metavar="FILE", help="also write a page with plots")

    export = command("export", "write stored episodes as arrays, as a table or for Minari")
    _episode_flags(export)
    export.add_argument("--episode", action="append", type=_episode, metavar="N", help="or worst; repeatable")
    export.add_argument("--beliefs", action="store_true", help="build the agent again, and add what explain() says")
    export.add_argument("--out", type=Path, metavar="FILE", help="a .npz or a .csv file")
    export.add_argument("--minari", metavar="ID", help="a new local data set of Minari, such as cage2/mine-v0")

    _verify_flags(command("verify", "check a run or an entry by playing its actions, or its agent, again"))

    _entry_flags(command("entry", "turn finished runs into one file for the leaderboard"))

    train = command("train", "train a baseline")
    train.add_argument(
        "method",
        choices=METHODS,
        help="self-play-ppo, graph-ppo and cardiff need CAGE-2; the others take any problem",
    )
    train.add_argument(
        "--out", type=Path, metavar="DIR", help="for the policy, checkpoints and logs; resumes (default runs/METHOD)"
    )
    train.add_argument("--steps", type=int, default=3_000_000, metavar="N", help="environment steps (default 3000000)")
    train.add_argument("--seed", type=int, default=0, metavar="S", help="default 0")
    train.add_argument("--seeds", type=int, metavar="N", help="train N seeds from --seed on, each in DIR/seed-S")
    train.add_argument("--workers", type=int, metavar="W", help="how many seeds train at once (default 2)")
    train.add_argument("--scheduler", metavar="ADDRESS", help="train the seeds on this Dask scheduler")
    train.add_argument("--option", action="append", metavar="NAME=VALUE", help="one of the learner's; repeatable")
    _task_flags(train)

    network = command("network", "generate a CAGE-2 network as a network file")
    network.add_argument("--hosts", type=int, required=True, metavar="N", help="7 to 32")
    network.add_argument("--seed", type=int, default=0, metavar="S", help="default 0")
    network.add_argument("--out", type=Path, required=True, metavar="FILE")

    speed = command("speed", "measure speeds as ratios to CybORG's, in one run")
    speed.add_argument(
        "--only",
        action="append",
        metavar="PART",
        help="envs, agents, search (the default), start, planner, told, networks, training, grid, scaling, workers, "
        "evaluation, episodes, gymnax, game, attack or all",
    )
    speed.add_argument("--env", action="append", metavar="FILE", help="time mobal-plus on this problem; repeatable")
    speed.add_argument("--json", action="store_true", help="print one JSON document")

    figures = command("figures", "redraw the paper's figures from fresh computation")
    figures.add_argument("--out", type=Path, default=Path("figures"), metavar="DIR", help="default figures")
    figures.add_argument(
        "--only",
        action="append",
        metavar="NAME",
        help="one figure; repeatable. sweep and carry, about mobal-plus, are drawn only if named",
    )
    figures.add_argument("--quick", action="store_true", help="few seeds and coarse grids, for a first look")
    chosen = commands.choices.get(words[0]) if words else None
    if chosen is not None and chosen.get_default("task") is not None:
        from mobal_bench._cli.problem_flags import add_problem_flags

        add_problem_flags(chosen, words, METHODS if chosen is train else ())
    return top


def parse(words: Sequence[str]) -> argparse.Namespace:
    return parser(words).parse_args(words)
