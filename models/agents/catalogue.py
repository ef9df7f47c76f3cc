"""The agents by their public names."""

from nightrate.models.agents import beta
from nightrate.models.agents.interface import Agent
from nightrate.models.agents.stack import Stack
from nightrate.models.method import AgentName

AGENTS: dict[AgentName, Agent] = {
    "hier_ts": beta.BetaAgent(beta.hier_ts),
    "beta_control": beta.BetaAgent(beta.beta_control),
    "stack": Stack(),
}
