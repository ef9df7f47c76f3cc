"""Two layers of multipliers, whose product is the arm."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class ArmGrid:
    coarse: tuple[float, ...]
    fine: tuple[float, ...]

    @property
    def values(self) -> np.ndarray:
        """Coarse × fine."""
        return np.outer(self.coarse, self.fine)

    def nearest(self, multiplier: np.ndarray) -> np.ndarray:
        """Positions in the flattened grid."""
        order = np.argsort(self.values, axis=None)
        ranked = np.log(self.values.ravel()[order])
        return order[np.searchsorted((ranked[1:] + ranked[:-1]) / 2, np.log(multiplier))]
