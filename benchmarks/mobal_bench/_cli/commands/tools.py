"""`mobal agents` and `mobal network`, which need neither an agent nor a run."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import dataclass

from mobal_bench._loading.built_in import BUILT_IN
from mobal_bench._loading.sources import plugins
from mobal_bench._messages import printable
from mobal_bench._workers.backlog import Backlog
from mobal_bench._workers.jobs import Job, Limits, Record, Workspace
from mobal_bench._workers.pool import WorkerPool
from mobal_gym import UsageError
from mobal_gym.cage2 import generate_network, write_network
from mobal_gym.inputs.commands import quoted

_LOAD_SECONDS = 60


@dataclass(frozen=True, kw_only=True)
class _Loading(Job):
    """It loads a plugin in a worker of its own, so that however that breaks, the list goes on."""

    plugin: str

    @property
    def code(self) -> set[str]:
        return {self.plugin}

    def run(self, workspace: Workspace) -> Iterator[Record]:
        plugins()[self.plugin].load()
        yield from ()


def agents(arguments: Namespace) -> int:
    listed = {name: f"{each.summary} (revision {each.revision})" for name, each in BUILT_IN.items()}
    names, limits = sorted(plugins()), Limits(setup_seconds=_LOAD_SECONDS)
    jobs = (_Loading(index=index, plugin=name, limits=limits) for index, name in enumerate(names))
    with WorkerPool() as pool:
        broken = {names[index]: f"; BROKEN: {record['failed']}" for index, record in pool.run(Backlog.of(jobs))}
    for name, plugin in sorted(plugins().items()):
        listed[name] = f"{plugin.value}, from {plugin.dist.name if plugin.dist else 'a plugin'}{broken.get(name, '')}"
    for name, summary in listed.items():
        print(printable(f"{name:<{max(map(len, listed))}}  {summary}"))
    return 0


def network(arguments: Namespace) -> int:
    network = generate_network(arguments.hosts, arguments.seed)
    if arguments.out.exists():
        raise UsageError(f"{arguments.out} exists; delete it or choose another --out")
    write_network(network, arguments.out)
    print(f"wrote {arguments.out}; play it with --scenario-file {quoted(arguments.out)}")
    return 0
