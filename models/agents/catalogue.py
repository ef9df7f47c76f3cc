"""The agents by their public names."""

from nightrate.models.agents.beta import BETA_AGENTS
from nightrate.models.agents.demand import Demand
from nightrate.models.agents.interface import Agent
from nightrate.models.agents.stack import Stack
from nightrate.models.method import AgentName

AGENTS: dict[AgentName, Agent] = {"demand": Demand(), "stack": Stack(), **BETA_AGENTS}
