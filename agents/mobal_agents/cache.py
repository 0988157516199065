"""A cache on disk for solutions that take long. Losing it, in any way, costs only time."""

import contextlib
import re
import warnings
from typing import Any

from mobal_gym.programs.cache import cache_folder, cached, trim_cache

__all__ = ["cache_folder", "cached", "mend_compiled_code", "trim_cache"]


def mend_compiled_code() -> None:
    """Make this process delete any damaged file that JAX finds in the cache of compiled code, so that it is replaced.

    JAX by itself only warns, compiles again, and leaves the file. This works by wrapping `warnings.showwarning`.
    """
    torn, show = "Error reading persistent compilation cache entry for '(.+?)'", warnings.showwarning

    def delete_or_show(message: Warning | str, *details: Any, **more: Any) -> None:
        if not (found := re.match(torn, str(message))):
            return show(message, *details, **more)
        with contextlib.suppress(OSError):
            for file in cache_folder().glob("compiled/*/*-cache"):
                if file.name.startswith(f"{found[1]}-"):
                    file.unlink()

    warnings.filterwarnings("always", torn)
    warnings.showwarning = delete_or_show
