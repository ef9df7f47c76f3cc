"""Lists the agents by their public names, and defines `stack`, which learns nothing and keeps the baseline."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nightrate.models.agents.beta import BETA_AGENTS
from nightrate.models.agents.demand import DemandAgent
from nightrate.models.agents.interface import Agent, Choice
from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.config import AgentName, PricingConfig


class Stack:
    """The agent that prices every night at the baseline. Its posterior holds only the properties' ids."""

    def evidence(self, calibration: Calibration, config: PricingConfig) -> pd.DataFrame:
        """Return only the properties' ids, since this agent learns nothing."""
        return calibration.theta[["property_id"]]

    def pool(self, evidence: Sequence[pd.DataFrame], config: PricingConfig) -> pd.DataFrame:
        """Join the chunks' property ids into one sorted table."""
        return pd.concat(evidence).sort_values("property_id", ignore_index=True)

    def choose(self, posterior: pd.DataFrame, nights: pd.DataFrame, config: PricingConfig) -> Choice:
        """Choose a multiplier of 1 for every night, which keeps the baseline price."""
        return Choice(np.ones(len(nights)), np.ones(len(nights)), np.full(len(nights), np.nan))


AGENTS: dict[AgentName, Agent] = {"demand": DemandAgent(), "stack": Stack(), **BETA_AGENTS}
