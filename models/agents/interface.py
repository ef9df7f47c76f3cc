"""What every agent does."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
import pandas as pd

from nightrate.models.calibration.fit import Calibration
from nightrate.models.method import Method

Evidence = TypeVar("Evidence")


class SaleCurve(NamedTuple):
    """How many guests would still book each night, at any price that stays until then."""

    guests: np.ndarray  # expected to ask
    halfway_price: np.ndarray  # half of them would pay it
    price_scale: np.ndarray  # in log price
    trust: np.ndarray


class Choice(NamedTuple):
    arm: np.ndarray
    propensity: np.ndarray  # the chance with which that arm was drawn
    expected_occupancy: np.ndarray
    curve: SaleCurve | None = None


class Agent(Protocol[Evidence]):
    def evidence(self, calibration: Calibration, method: Method) -> Evidence:
        """What one chunk's log says, in a size that does not grow with its history."""

    def pool(self, evidence: Sequence[Evidence], method: Method) -> pd.DataFrame:
        """The posterior, from all chunks: a table in the order of its `property_id`, which the registry stores."""

    def choose(self, posterior: pd.DataFrame, nights: pd.DataFrame, method: Method) -> Choice:
        """An arm for each row of `nights_to_price`, with its `anchor`, `day_signal` and `rule_factor`."""
