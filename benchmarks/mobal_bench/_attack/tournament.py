"""Which attackers are trained, and for how long.

One training often settles for a poor trick, so the budget goes on several. Six attackers start: four from nothing,
and two from the costliest known so far. After each round the better ones go on, and the best is also restarted. A
large budget pays for several such tournaments, each of which starts from the winners of those before it.
"""

import math
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from mobal_agents.problems.cage2.attacker_ppo import Learner, Learning
from mobal_bench._attack.training_jobs import AttackerTraining, game_of
from mobal_bench._messages import Progress
from mobal_bench._playing.dispatcher import Dispatcher
from mobal_gym import UsageError
from mobal_gym.cage2 import TrainedAttacker
from mobal_gym.inputs.array_files import read_with_record, write_with_record

FORMAT = 1
STARTS, SEMIFINALISTS, FINALISTS = 6, 4, 2
JOBS_PER_TOURNAMENT = STARTS + SEMIFINALISTS + FINALISTS
_ROUNDS = 3
_MOST_STEPS_IN_A_JOB = 200_000
_FROM_KNOWN = 2
_RESTART_SHARPNESS = 0.5
_MAX_CHECKPOINT_BYTES = 100_000_000


class DefenderFailedError(RuntimeError):
    """The defender raised, hung or chose an illegal action."""


class Entrant(NamedTuple):
    learning: Learning
    is_new: bool
    """Whether it started from nothing."""
    cost: float = 0.0
    """The mean of its latest training episodes."""


class Found(NamedTuple):
    attacker: TrainedAttacker
    cost: float


class Tournaments:
    """Each job is stored in `folder` as it ends. All follows from the seed, so none is done twice."""

    def __init__(self, dispatcher: Dispatcher, folder: Path, budget: int, progress: Progress) -> None:
        """The dispatcher's one entry has the defender, the world and the seed."""
        self._dispatcher, self._folder, self._progress = dispatcher, folder, progress
        cell = dispatcher.entries[0].cell
        self._learner, self._seed, self._steps = Learner(game_of(cell)), cell.seed, cell.steps
        self._count = math.ceil(budget / (JOBS_PER_TOURNAMENT * _MOST_STEPS_IN_A_JOB))
        self._length = budget // (self._count * JOBS_PER_TOURNAMENT * cell.steps)

    def finalists(self, known: Sequence[Found]) -> list[TrainedAttacker]:
        """The best of all tournaments. `known` are attackers to start from."""
        trained: list[Found] = []
        for number in range(self._count):
            best = sorted([*known, *trained], key=lambda each: -each.cost)
            trained += self._tournament(number, [each.attacker for each in best])
        return [each.attacker for each in sorted(trained, key=lambda each: -each.cost)[: 2 * FINALISTS]]

    def _tournament(self, number: int, best: Sequence[TrainedAttacker]) -> list[Found]:
        def start(place: int, earlier: TrainedAttacker | None = None) -> Entrant:
            learning = self._learner.start([self._seed, number, place], earlier, _RESTART_SHARPNESS)
            return Entrant(learning, is_new=earlier is None)

        entrants = [start(place, earlier) for place, earlier in enumerate(best[:_FROM_KNOWN])]
        entrants += [start(place) for place in range(len(entrants), STARTS)]
        ranked = self._round(number, 0, entrants)

        # A new attacker is behind at first, but it alone can find a trick that none of the known ones has.
        newcomer = next(each for each in ranked if each.is_new)
        others = [each for each in ranked if each is not newcomer][: SEMIFINALISTS - 2]
        restart = start(STARTS, self._learner.attacker(ranked[0].learning))
        ranked = self._round(number, 1, [newcomer, *others, restart])

        ranked = self._round(number, 2, ranked[:FINALISTS])
        return [Found(self._learner.attacker(each.learning), each.cost) for each in ranked]

    def _round(self, number: int, stage: int, entrants: Sequence[Entrant]) -> list[Entrant]:
        """Each after one more job, the costliest first."""
        jobs = [
            self._dispatcher.job(
                AttackerTraining,
                index=0,
                name=f"{number}-{stage}-{place}",
                learning=jax.device_get(entrant.learning),
                seed=(self._seed, number, place, stage + 1),
                length=self._length,
                life=(stage / _ROUNDS, (stage + 1) / _ROUNDS),
            )
            for place, entrant in enumerate(entrants)
        ]
        missing = [job for job in jobs if not self._file(job.name).exists()]
        self._progress.done += (len(jobs) - len(missing)) * self._length * self._steps
        self._train(missing)
        return sorted(map(self._stored, jobs, entrants), key=lambda each: -each.cost)

    def _file(self, name: str) -> Path:
        return self._folder / f"stint-{name}.npz"

    def _train(self, jobs: Sequence[AttackerTraining]) -> None:
        with closing(self._dispatcher.run([0] if jobs else [], lambda index: iter(jobs))) as events:
            for _, record in events:
                if "failed" in record:
                    defender = self._dispatcher.entries[0].agent.title
                    raise DefenderFailedError(f"{defender} failed in training: {record['failed']}")
                self._progress.done += record.get("trained", 0)
                if "job" in record:
                    leaves = zip(record["arrays"], jax.tree.leaves(jobs[0].learning), strict=True)
                    arrays = {f"arr_{place}": np.array(new, old.dtype) for place, (new, old) in enumerate(leaves)}
                    write_with_record(self._file(record["job"]), {"format": FORMAT, "costs": record["costs"]}, arrays)

    def _stored(self, job: AttackerTraining, before: Entrant) -> Entrant:
        file = self._file(job.name)
        try:
            record, arrays = read_with_record(file, FORMAT, _MAX_CHECKPOINT_BYTES, "mobal attack")
        except UsageError as error:
            raise UsageError(f"{error}, or delete it to train that part again") from None
        leaves, structure = jax.tree.flatten(before.learning)
        learning = jax.tree.unflatten(structure, [arrays[f"arr_{place}"] for place in range(len(leaves))])
        latest = record["costs"][len(record["costs"]) * 3 // 4 :]
        return Entrant(learning, before.is_new, float(np.mean(latest)))
