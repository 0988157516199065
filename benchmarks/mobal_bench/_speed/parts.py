"""The rows of `mobal speed`, part by part."""

import itertools
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from mobal_bench._speed import agent_probes, env_probes, harness_probes
from mobal_bench._tasks.cell import Cell, make_cell
from mobal_bench._tasks.entry import AgentSpec
from mobal_bench._workers.backlog import Backlog
from mobal_bench._workers.jobs import Job, Record, Workspace
from mobal_bench._workers.pool import WorkerPool
from mobal_gym import UsageError
from mobal_gym.cage2 import generate_network, write_network


class Row(NamedTuple):
    measure: str
    value: float
    unit: str


@dataclass(frozen=True, kw_only=True)
class _Measurement(Job):
    is_alone = True
    probe: Callable[[], Any]

    def run(self, workspace: Workspace) -> Iterator[Record]:
        """Its one record has the probe's result, and the peak of resident bytes; NaN where the system does not say."""
        result, status = self.probe(), Path("/proc/self/status")
        lines = status.read_text().splitlines() if status.exists() else []
        peaks = (1024.0 * int(line.split()[1]) for line in lines if line.startswith("VmHWM"))
        yield {"result": result, "peak": next(peaks, float("nan"))}


def _measure(probe: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Return the probe's result in a new process, and the peak memory of that."""
    with WorkerPool(1) as pool:
        ((_, record),) = pool.run(Backlog.of([_Measurement(probe=partial(probe, *arguments))]))
    if "failed" in record:
        raise (UsageError if record["usage"] else RuntimeError)(record["failed"])
    return record["result"], record["peak"]


@cache
def cyborg_step() -> float:
    return float(_measure(env_probes.cyborg)[0])


def envs() -> Iterator[Row]:
    yield Row("CybORG under its own ChallengeWrapper", 1 / cyborg_step(), "steps/s")
    for name, *probe in (
        ("backend cyborg", env_probes.single_env, "cyborg"),
        ("twin, one Gymnasium env", env_probes.single_env, "jax"),
        ("twin, make_vec of 1,024", env_probes.vector_env, 1024),
        ("twin, jitted batch of 4,096, B-line", env_probes.rollouts, "b_line"),
        ("twin, jitted batch of 4,096, Meander", env_probes.rollouts, "meander"),
        ("twin, jitted batch of 4,096, B-line, green users", env_probes.rollouts, "b_line", 4096, 100, True),
    ):
        yield Row(str(name), cyborg_step() / _measure(*probe)[0], "x CybORG")  # type: ignore[arg-type]


def _planner(name: str, label: str, cell: Cell) -> Iterator[Row]:
    (seconds, ready), peak = _measure(agent_probes.decision, AgentSpec(name), cell)
    yield Row(f"{name}, {label}: a decision", seconds / cyborg_step(), "CybORG steps")
    yield Row(f"{name}, {label}: the first, cache empty", ready / cyborg_step(), "CybORG steps")
    yield Row(f"{name}, {label}: the same in CPU time", ready, "s")
    yield Row(f"{name}, {label}: peak memory", peak / 1e9, "GB")


def agents() -> Iterator[Row]:
    for attacker in ("b_line", "meander"):
        yield from _planner(
            "mobal-plus", f"hidden {attacker}", make_cell(attacker=attacker, hide_attacker=True, episodes=10)
        )


def planner() -> Iterator[Row]:
    for attacker in ("b_line", "vs_mobal_plus_2"):
        cell = make_cell(attacker=attacker, hide_attacker=True, episodes=50)
        seconds, _ = _measure(agent_probes.batched_episodes, AgentSpec("mobal-plus"), cell)
        in_steps = seconds / (cell.episodes * cell.steps) / cyborg_step()
        yield Row(f"mobal-plus, hidden {attacker}: a step in a batch on the twin", in_steps, "CybORG steps")


def start() -> Iterator[Row]:
    seconds = harness_probes.first_and_again()
    _, unit = seconds.pop(harness_probes.IMPORT)
    yield Row(f'python -c "{harness_probes.IMPORT}"', unit, "s")
    for name, (first, again) in seconds.items():
        yield Row(f"{name}: cache empty", first / unit, "x that import")
        yield Row(f"{name}: again", again / unit, "x that import")


def told() -> Iterator[Row]:
    for name, scenario in itertools.product(("mobal", "mobal-plus"), ("known", "misspecified")):
        yield from _planner(name, scenario, make_cell(scenario=scenario, episodes=10))
    seconds, _ = _measure(agent_probes.batched_episodes, AgentSpec("mobal-plus"), make_cell(episodes=1000))
    yield Row("mobal-plus, known: 1,000 episodes on the twin, warm", seconds, "s")


def on_problem(env: str) -> Iterator[Row]:
    yield from _planner("mobal-plus", Path(env).name, make_cell(env, episodes=3))


def networks() -> Iterator[Row]:
    (small, small_peak), (large, large_peak) = (
        _measure(env_probes.rollouts, "b_line", 4096, 100, False, hosts) for hosts in (13, 32)
    )
    yield Row("twin, jitted batch at 32 hosts", _measure(env_probes.cyborg, 32)[0] / large, "x CybORG there")
    yield Row("twin, 13 to 32 hosts: time", large / small, "x")
    yield Row("twin, 13 to 32 hosts: peak memory", large_peak / small_peak, "x")
    with tempfile.TemporaryDirectory() as folder:
        files = [write_network(generate_network(hosts), Path(folder, f"{hosts}.yaml")) for hosts in (13, 32)]
        few, many = ((AgentSpec("mobal-plus"), make_cell(scenario_file=file, episodes=10)) for file in files)
        yield from _growth("mobal-plus, 13 to 32 hosts", agent_probes.decision, few, many)


def unseen() -> Iterator[Row]:
    for is_jitted, name in ((False, "make_vec"), (True, "jitted batch")):
        share, _ = _measure(env_probes.drawn_networks_against_one, is_jitted)
        yield Row(f"Cage2Networks-v0, {name} of 1,024: steps a second", share, "x Cage2-v0")
    cells = (make_cell(scenario_file=name, hide_attacker=True, episodes=2) for name in (None, "generated-32"))
    official, large = (_measure(agent_probes.decision, AgentSpec("mobal-plus"), cell)[0][1] for cell in cells)
    yield Row("mobal-plus on 32 hosts: the first decision, cache empty", large / official, "x the official network")


def training() -> Iterator[Row]:
    ours, _ = _measure(agent_probes.our_training)
    yield Row("recurrent-ppo, training", 1 / ours, "steps/s")
    theirs = _measure(agent_probes.sb3_training)[0] if find_spec("sb3_contrib") else float("nan")
    yield Row("recurrent-ppo against sb3-contrib (the train extra)", theirs / ours, "x RecurrentPPO")


def gymnax() -> Iterator[Row]:
    if not find_spec("gymnax"):
        yield Row("gymnax against the bare model: needs the gymnax extra", float("nan"), "x")
        return
    for name in ("Cage2-v0", "Cage2Worlds-v0", "Recovery-v0"):
        ratio, _ = _measure(env_probes.gymnax_overhead, f"mobal/{name}")
        yield Row(f"gymnax {name}, jitted batch of 4,096: time against the bare model", ratio, "x")


def search() -> Iterator[Row]:
    ours, _ = _measure(agent_probes.our_simulation)
    yield Row("POMCP on Tiger, depth 10", 1 / ours, "simulations/s")
    if find_spec("pomdp_py"):
        theirs, _ = _measure(agent_probes.pomdp_py_simulation)
        yield Row("POMCP on Tiger, depth 10, against pomdp-py", theirs / ours, "x pomdp-py")
    else:
        yield Row("POMCP against pomdp-py: needs the speed extra", float("nan"), "x pomdp-py")


def grid() -> Iterator[Row]:
    seconds, peak = _measure(agent_probes.grid, 3, 8)
    yield Row("Recovery, N = 3, r = 8: build and solve", seconds, "s")
    yield Row("Recovery, N = 3, r = 8: peak memory", peak / 1e9, "GB")


def _growth(
    name: str, probe: Callable[..., Any], small: tuple[Any, ...], large: tuple[Any, ...], units: int = 1
) -> Iterator[Row]:
    """`units` is how many times the probe's unit of work the large case does."""
    (first, first_peak), (second, second_peak) = _measure(probe, *small), _measure(probe, *large)
    if isinstance(first, list):
        first, second = first[0], second[0]
    yield Row(f"{name}: time", units * second / first, "x")
    yield Row(f"{name}: peak memory", second_peak / first_peak, "x")


def scaling() -> Iterator[Row]:
    yield from _growth("4,096 to 40,960 envs", env_probes.rollouts, ("b_line", 4096), ("b_line", 40960), 10)
    yield from _growth("100 to 1,000 steps", env_probes.rollouts, ("b_line", 4096, 100), ("b_line", 4096, 1000), 10)
    few, many = ((AgentSpec("mobal", {"particles": count}), make_cell(episodes=10)) for count in (50, 500))
    yield from _growth("mobal, 50 to 500 particles", agent_probes.decision, few, many)
    for scenario in ("known", "misspecified"):
        small, large = (
            (AgentSpec("mobal-plus"), make_cell("recovery", scenario, components=n, episodes=5)) for n in (100, 1000)
        )
        yield from _growth(f"mobal-plus, {scenario}, 100 to 1,000 components", agent_probes.decision, small, large)


def workers() -> Iterator[Row]:
    probe = partial(harness_probes.command, "bench", "--agent", "decoy-react", "--json", "--episodes")
    one, two = (_measure(probe, "400", "--backend", "cyborg", "--workers", count)[0] for count in "12")
    yield Row("two workers against one, backend cyborg", one / two, "x")
    yield from _growth("the harness, 400 to 4,000 episodes", probe, ("400",), ("4000",))


def evaluation() -> Iterator[Row]:
    (ours, bare), _ = _measure(harness_probes.against_a_bare_loop, 10_000)
    yield Row("evaluate of recurrent-ppo, 10,000 episodes, warm", ours, "s")
    yield Row("the same against a bare jitted loop", ours / bare, "x as long")
    batched, single = _measure(harness_probes.saved_model, 1_000)[0] if find_spec("sb3_contrib") else (1, float("nan"))
    yield Row("a saved model in batches, 1,000 episodes (the train extra)", single / batched, "x one at a time")
    few, many = (_measure(harness_probes.only_evaluate, episodes)[1] for episodes in (10_000, 100_000))
    yield Row("evaluate, 10,000 to 100,000 episodes: peak memory", many / few, "x")
    yield Row("the same for each further episode", (many - few) / 90_000, "bytes")


def episodes() -> Iterator[Row]:
    (arrays, scoring), _ = _measure(harness_probes.arrays_against_scoring, 1_000)
    yield Row("trajectories of 1,000 episodes on the twin, warm", arrays, "s")
    yield Row("the same against scoring sleep on them", arrays / scoring, "x as long")
    sizes = (1_000, 1_000), (10_000, 10_000), (10_000, 1_000)
    few, many, chosen = (_measure(harness_probes.memory_of_arrays, *each)[0] for each in sizes)
    yield Row("trajectories, 1,000 to 10,000 episodes: peak memory", many / few, "x")
    yield Row("the same for 1,000 episodes out of 10,000", chosen / few, "x")


def game() -> Iterator[Row]:
    for draws_inside, name in ((False, "the step alone"), (True, "with its keys and actions drawn too")):
        ratio, _ = _measure(env_probes.game_against_cyborg, draws_inside)
        yield Row(f"two players, jitted batch of 4,096, {name}", ratio, "x CybORG")


def attack() -> Iterator[Row]:
    for agent, kind in (("recurrent-ppo", "a JAX network"), ("decoy-react", "a rule in Python")):
        seconds, _ = _measure(harness_probes.standard_attack, agent)
        yield Row(f"the standard attack on {agent}, {kind}", seconds / cyborg_step(), "CybORG steps")
        yield Row(f"the standard attack on {agent}, on two workers", seconds, "s")


PARTS: dict[str, Callable[[], Iterator[Row]]] = {
    part.__name__: part
    for part in (
        envs,
        agents,
        search,
        start,
        planner,
        told,
        networks,
        unseen,
        training,
        gymnax,
        evaluation,
        episodes,
        game,
        attack,
        grid,
        scaling,
        workers,
    )
}
DEFAULT_PARTS = ("envs", "agents", "search")
