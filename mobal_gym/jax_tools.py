"""What makes the built-in agents fast and repeatable on a CPU, for agents of your own."""

from mobal_gym._env import as_reward
from mobal_gym._flags import with_standard_flags
from mobal_gym._jit import choose, computed_once, inline_device, jit, look_up, one_kernel
from mobal_gym._stepping import key_words, split_words

__all__ = [
    "as_reward",
    "choose",
    "computed_once",
    "inline_device",
    "jit",
    "key_words",
    "look_up",
    "one_kernel",
    "split_words",
    "with_standard_flags",
]
