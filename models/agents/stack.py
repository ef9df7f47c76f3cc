"""The baseline: the host's habit on the market's rate, with no learning."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nightrate.models.agents.interface import Choice
from nightrate.models.calibration.fit import Calibration
from nightrate.models.method import Method


class Stack:
    def evidence(self, calibration: Calibration, method: Method) -> pd.DataFrame:
        return calibration.theta[["property_id"]]

    def pool(self, evidence: Sequence[pd.DataFrame], method: Method) -> pd.DataFrame:
        return pd.concat(evidence).sort_values("property_id", ignore_index=True)

    def choose(self, posterior: pd.DataFrame, nights: pd.DataFrame, method: Method) -> Choice:
        return Choice(np.ones(len(nights)), np.ones(len(nights)), np.full(len(nights), np.nan))
