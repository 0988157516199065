"""Writes the commands that messages offer, so that they can be pasted into a shell."""

import os
import shlex


def quoted(*words: object) -> str:
    """Join `words` so that a shell reads each as one word and expands nothing in it.

    A path that starts with a dash gets `./` before it, or the command would take it for a flag.
    """
    texts = (
        f"./{word}" if isinstance(word, os.PathLike) and str(word).startswith("-") else str(word) for word in words
    )
    return shlex.join(texts)
