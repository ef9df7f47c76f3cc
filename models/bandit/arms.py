"""Defines the grid of arms, each of which is the product of a coarse and a fine multiplier."""

from dataclasses import dataclass

import numpy as np

from nightrate.models.core.grouped import group_sum


@dataclass(frozen=True)
class ArmGrid:
    coarse: tuple[float, ...]
    fine: tuple[float, ...]
    payoffs: tuple[float, ...] | None = None  # what a success on each coarse level is worth, if not the level itself

    @property
    def values(self) -> np.ndarray:
        """Return each arm's multiplier, the product of its coarse and fine levels, as a coarse × fine matrix."""
        return np.outer(self.coarse, self.fine)

    def levels(self, layer: str) -> np.ndarray:
        """Return the multipliers of the "coarse" or the "fine" layer, or of all pairs for "joint"."""
        return self.values.ravel() if layer == "joint" else np.array(getattr(self, layer))

    def worth(self, layer: str) -> np.ndarray:
        """Return the reward for a success at each "coarse", "fine" or "joint" multiplier: its payoff, else itself."""
        return ArmGrid(self.payoffs or self.coarse, self.fine).levels(layer)

    def nearest(self, multiplier: np.ndarray) -> np.ndarray:
        """Return the position in the flattened grid of the arm nearest to each multiplier, in logs."""
        order = np.argsort(self.values, axis=None)
        ranked = np.log(self.values.ravel()[order])
        return order[np.searchsorted((ranked[1:] + ranked[:-1]) / 2, np.log(multiplier))]

    def count(
        self, task: np.ndarray, arm: np.ndarray, success: np.ndarray, trials: np.ndarray, size: int
    ) -> np.ndarray:
        """Count outcomes as bandits × coarse × fine × (successes, failures), for `size` bandits numbered by `task`.

        `arm` is a position in the flattened grid.
        """
        cell = (task * self.values.size + arm) * 2 + ~success
        return group_sum(cell, trials, size * self.values.size * 2).reshape(size, *self.values.shape, 2)
