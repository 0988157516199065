"""How a table's values are written as text."""

import math
import statistics
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from mobal_bench._messages import duration, printable

_ROUNDING, _MOST_DECIMALS = 1e-12, 5


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    kind: str = "cost"
    brief: bool = True
    """Whether the short table after a run shows it."""
    needs: str = ""
    """A key that one of the rows must have, for a table to have this column."""
    decimals: int = field(default=2, compare=False)

    def fitted_to(self, rows: Iterable[Mapping[str, Any]]) -> Self:
        """With one number of decimals for all of the rows' values."""
        if self.kind not in ("cost", "interval"):
            return self
        values = [row[self.key] for row in rows if row.get(self.key) is not None]
        numbers = values if self.kind == "cost" else [end for interval in values for end in interval]
        return replace(self, decimals=decimals_for(numbers))

    def text(self, value: Any) -> str:
        if value is None:
            return ""
        match self.kind:
            case "interval":
                return " to ".join(figure(end, self.decimals) for end in value)
            case "seconds":
                return duration(value)
            case "text":
                return printable(value)
            case "share":
                return f"{value:.1%}"
            case "count":
                return f"{value:,}"
        return figure(value, self.decimals)


def decimals_for(values: Iterable[float]) -> int:
    """Two, or as many as two significant digits of the typical value need. Zeros do not count."""
    sizes = [abs(value) for value in values if _ROUNDING < abs(value) < math.inf]
    if not sizes:
        return 2
    typical = float(f"{statistics.median_high(sizes):.2g}")
    return max(2, 1 - math.floor(math.log10(typical)))


def figure(value: float, decimals: int | None = None) -> str:
    """A value that stands alone has the decimals that it needs. Very many give way to an exponent."""
    decimals = decimals_for([value]) if decimals is None else decimals
    return f"{value:z.{decimals}f}" if decimals <= _MOST_DECIMALS else f"{value:z.1e}"
