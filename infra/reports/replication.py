"""The report of `nightrate replicate`."""

from nightrate.infra.reports import replication_plots as plots
from nightrate.infra.reports.page import render
from nightrate.infra.reports.plots import inline
from nightrate.models.bandit.warm_up import CONDITIONS
from nightrate.models.research.replication import claims as paper
from nightrate.models.research.replication import environment
from nightrate.models.research.replication.intervals import ENOUGH_SEEDS, estimate
from nightrate.models.research.replication.study import AGENTS, CHAMPION, CONTROL, Study


def replication_page(study: Study, claims: list[paper.Claim]) -> str:
    """Render the replication study and its claims as one HTML page."""
    figures = {
        "regret": plots.regret_curves(study),
        "convergence": plots.convergence(study),
        "arms": plots.arm_distributions(study),
        "agents": plots.agent_curves(study),
        "gains": plots.warm_up_gains(study),
    }
    return render(
        "replication.html",
        study=study,
        claims=claims,
        paper=paper,
        environment=environment,
        estimate=estimate,
        enough_seeds=ENOUGH_SEEDS,
        agents=AGENTS,
        champion=CHAMPION,
        control=CONTROL,
        conditions=CONDITIONS,
        figures={name: inline(figure) for name, figure in figures.items()},
    )
