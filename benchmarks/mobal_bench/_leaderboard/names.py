"""Tells whether two names look alike, so that no entry can pass for another agent."""

import unicodedata
from collections.abc import Iterable


def look_alike_of(name: str, others: Iterable[str]) -> str | None:
    """Return one of `others` that a reader could take for `name`, though it differs by more than letter case."""
    differing = [other for other in others if other.casefold() != name.casefold()]
    return next((other for other in differing if _skeletons(other) & _skeletons(name)), None)


def _skeletons(name: str) -> set[str]:
    """Return the name with each letter replaced by the ASCII that it resembles, as in Unicode's report UTS 39.

    A capital may resemble another letter than its small form does, as I resembles l, so each case has a skeleton.
    """
    letters = "".join(each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each))
    return {_in_ascii(_in_ascii(text).casefold()).casefold() for text in (letters, letters.casefold())}


def _in_ascii(text: str) -> str:
    from confusable_homoglyphs.confusables import confusables_data  # It reads a large table.

    def resembled(letter: str) -> str:
        """Return the longest and then the last of the ASCII forms, so that all which look alike get the same one."""
        forms = [letter, *(each["c"] for each in confusables_data.get(letter, ()))]
        plain = [form for form in forms if form.isascii() and form.isalnum()]
        return max(plain, key=lambda form: (len(form), form), default=letter)

    return "".join(map(resembled, text))
