"""Episodes as arrays, which `mobal_bench.trajectories` returns."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float, Int, UInt64

from mobal_bench._episodes import files, to_minari
from mobal_bench._reports.scores.titles import title
from mobal_bench._tasks.entry import Entry
from mobal_bench._tasks.paths import by_file_name
from mobal_gym import UsageError

if TYPE_CHECKING:
    import minari
    import pandas


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trajectories:
    """Some episodes of one agent on one task, as NumPy arrays with the episodes on their first axis.

    Action `t` was chosen on observation `t`. It cost `costs[:, t]`, and led to observation and truth `t + 1`. If an
    episode ended early, its arrays hold zeros from there on.
    """

    agent: str
    """The agent's label."""
    task: dict[str, Any]
    """The task's settings."""
    episodes: Int[np.ndarray, " episodes"]
    """The number of each episode in its run, as `mobal replay --episode` takes it."""
    seeds: UInt64[np.ndarray, " episodes"]
    """After `env.reset(seed=int(seed))`, the actions give the episode again. An ordinary Gymnasium environment got the
    seed modulo 2**32.
    """
    lengths: Int[np.ndarray, " episodes"]
    """How many steps each episode had."""
    terminated: Bool[np.ndarray, " episodes"]
    """Whether each came to a natural end, and not to a time limit."""
    observations: Any
    """An array [episodes, steps + 1, ...]. For a `Dict` or a `Tuple` space it is a dictionary or a tuple of those."""
    actions: np.ndarray
    """An array [episodes, steps, ...]."""
    costs: Float[np.ndarray, "episodes steps"]
    """The cost of each step, which is minus its reward."""
    cost_parts: dict[str, Float[np.ndarray, "episodes steps"]]
    """Arrays that add up to `costs`, if the problem declares any. What its own parts leave over is called `other`."""
    truth: dict[str, np.ndarray]
    """What the agent could not see, as arrays [episodes, steps + 1, ...], if the problem declares any."""
    labels: Mapping[str, Sequence[str]]
    """For `observations`, `actions` or an array of `truth`: the names of its entries, or of a number's values."""
    beliefs: dict[str, dict[str, Float[np.ndarray, "episodes steps_and_start"]]] | None = None
    """If they were asked for: what `explain()` said after each observation, by group and label, or else NaN."""
    _entry: Entry

    def __len__(self) -> int:
        return len(self.episodes)

    def __repr__(self) -> str:
        return f"<{len(self):,} episodes of {self.agent}: {self._title}>"

    @property
    def _title(self) -> str:
        return title(by_file_name(self.task))

    def to_frame(self) -> "pandas.DataFrame":
        """Return a row for each step, with the observation, truth and beliefs before it, its action, and its cost.

        So the attacker's move that goes with a row's cost is in the next row.
        """
        try:
            import pandas
        except ImportError:
            raise UsageError("to_frame needs pandas; pip install pandas, or save a .csv file") from None
        return pandas.DataFrame(files.columns(self, slice(None)))

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the arrays to a `.npz` file, or the rows of `to_frame` to a `.csv` file.

        In the first, each array has its attribute's name, as in `costs` and `truth/access`, and `record` is JSON text
        with `format` 1, the `agent`, the `task` and the `labels`. In the second, text that starts like a formula gets
        a leading apostrophe.
        """
        files.save(self, Path(file))

    def to_minari(self, dataset_id: str) -> "minari.MinariDataset":
        """Add the episodes to Minari's local data sets under a new id, such as `cage2/mine-v0`, and return that set.

        It needs the `minari` extra. Rewards are minus the costs, and `infos` has the truth and the parts of the costs.
        The set's `recover_environment()` gives the environment that was played. If the task names a file, such as a
        network file, that file must still be there.
        """
        return to_minari.create(self, dataset_id)
