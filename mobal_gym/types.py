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
Key: TypeAlias = PRNGKeyArray
"""A function that is given a key uses it up."""
Action: TypeAlias = Int[Array, "*action"]
"""An element of the model's action space."""
Observation: TypeAlias = Shaped[Array, "*observation"]
"""An element of the model's observation space."""
Scalar: TypeAlias = Float[Array, ""]
Index: TypeAlias = Int[Array, ""]
