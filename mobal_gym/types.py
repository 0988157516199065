"""The words that annotations use. Shapes are jaxtyping's: they document, and nothing checks them at run time."""

from typing import TypeAlias, TypeVar

import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, Shaped

__all__ = ["Action", "AnyArray", "Index", "Key", "Observation", "Scalar", "StateT", "ThetaT"]

StateT = TypeVar("StateT")
"""A model's state: a pytree of arrays."""
ThetaT = TypeVar("ThetaT")
"""The parameter of a model's dynamics: a pytree of arrays."""

AnyArray: TypeAlias = Array | np.ndarray
"""An array of JAX or of NumPy."""
Key: TypeAlias = PRNGKeyArray
"""A JAX random key. A function that is given one uses it up, so do not use it again."""
Action: TypeAlias = Int[Array, "*action"]
"""An element of the model's action space."""
Observation: TypeAlias = Shaped[Array, "*observation"]
"""An element of the model's observation space."""
Scalar: TypeAlias = Float[Array, ""]
"""A float array of shape ()."""
Index: TypeAlias = Int[Array, ""]
"""An integer array of shape ()."""
