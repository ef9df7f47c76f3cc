"""Simulates the person who accepts a recommended arm or executes their own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nightrate.models.core.errors import UsageError


@dataclass(frozen=True)
class Gate:
    """Accepts a recommendation with probability p(x), and otherwise executes the person's own arm.

    `accept` and `own_arm` are each a number, or a function of the context that gives a number per case.
    """

    accept: float | Callable[[Any], ArrayLike]
    own_arm: float | Callable[[Any], ArrayLike]

    def __post_init__(self) -> None:
        """Reject a fixed `accept` that is not a probability."""
        if not callable(self.accept):
            _require_probability(self.accept)

    def execute(self, recommended: ArrayLike, context: Any = None, *, rng: np.random.Generator | int) -> np.ndarray:
        """Simulate a person who accepts each recommended arm or plays their own, and return the arms played.

        `rng` is a NumPy generator or a seed.
        """
        accept, own_arm = self._at(context)
        return np.where(np.random.default_rng(rng).random(np.shape(recommended)) < accept, recommended, own_arm)

    def chance_of(self, executed: ArrayLike, recommended: ArrayLike, context: Any = None) -> np.ndarray:
        """Return the chance that a person, who may accept or override each recommended arm, plays `executed`."""
        accept, own_arm = self._at(context)
        return accept * np.isclose(executed, recommended) + (1 - accept) * np.isclose(executed, own_arm)

    def _at(self, context: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the chance that the person accepts a recommended arm in `context`, and the arm played otherwise."""
        if context is None and (callable(self.accept) or callable(self.own_arm)):
            raise UsageError("This gate depends on the context. Pass it after the arms.")
        accept, own_arm = (part(context) if callable(part) else part for part in (self.accept, self.own_arm))
        return _require_probability(accept), np.asarray(own_arm)


def _require_probability(accept: ArrayLike) -> np.ndarray:
    """Return `accept` as an array, or raise `UsageError` unless all its values are from 0 to 1."""
    values = np.asarray(accept)
    if values.dtype.kind not in "biuf" or not np.all((values >= 0) & (values <= 1)):
        raise UsageError("accept is a probability, so it must be a number from 0 to 1.")
    return values
