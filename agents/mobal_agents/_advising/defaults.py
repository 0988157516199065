"""Defaults that are equal to their number, yet are not taken for one that the user gave."""


class Default(float):
    pass


class DefaultCount(int):
    pass


def if_given(count: int) -> int | None:
    return None if isinstance(count, DefaultCount) else count
