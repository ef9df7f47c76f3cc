"""From checked tables to a model, and what MLflow records about it."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import pandas as pd

from nightrate.expectations.inputs import Checked
from nightrate.infra.registry.tracking import BASIS_FILE, HOLDOUT_FIT_FILE, THETA_FILE, Record
from nightrate.models.calibration.anchor_basis import with_anchor_basis
from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.fingerprint import digest_of
from nightrate.models.core.tables import Tables
from nightrate.models.evaluation.bootstrap import coefficient_intervals
from nightrate.models.evaluation.holdout import Holdout, held_out_metrics, hold_out, judged_part
from nightrate.models.pricing import pipeline
from nightrate.models.pricing.chunks import DecisionsOf, with_decisions
from nightrate.models.pricing.learning import Learned, learn
from nightrate.models.pricing.pipeline import Model, calibrate_tables
from nightrate.tasks.runtime.step import Run, step

PLOTTED_PROPERTIES = 8


@step("Calibrating θ, market rates and anchors")
def calibrate(run: Run, checked: Checked, older: pd.DataFrame | None = None) -> Learned:
    """`older` is a champion's θ with its anchor basis. Some of a night's conditions are measured against both."""
    tables, config = checked.tables, run.settings.config
    return learn(
        tables, run.as_of, config, run.executor, zone_lag=run.zone_lag, older=older, decisions_of=run.decisions_of
    )


@step("Warming up the agent")
def warm_up(run: Run, learned: Learned) -> Model:
    return pipeline.warm_up(learned, run.settings.config)


@dataclass(frozen=True)
class Candidate:
    """A fresh calibration."""

    tables: Tables
    input_fingerprint: str
    as_of: date
    learned: Learned
    model: Model
    decisions_of: DecisionsOf | None = None

    @property
    def key(self) -> str:
        return digest_of(self.input_fingerprint, self.as_of, self.model.config.model_dump_json())

    @cached_property
    def _inspected(self) -> tuple[Tables, Calibration]:
        """The chunks' calibrations stay with their workers, so a part of a large portfolio is fitted again here."""
        if self.learned.calibration:
            return with_decisions(self.tables, self.decisions_of), self.learned.calibration
        part = with_decisions(judged_part(self.tables), self.decisions_of)
        return part, calibrate_tables(part, pd.Timestamp(self.as_of), self.model.config)

    @cached_property
    def held_out(self) -> Holdout | None:
        """Fitted when first asked for, which a repeated run never does."""
        return hold_out(*self._inspected, self.model.config)

    def record(self, more_metrics: dict[str, float]) -> Record:
        # Matplotlib is slow to import, and a repeated or refused run draws nothing.
        from nightrate.infra.reports.calibration_plots import calibration_figures

        (_, calibration), config = self._inspected, self.model.config
        intervals = coefficient_intervals(calibration, config, PLOTTED_PROPERTIES)
        metrics = self.learned.metrics | more_metrics
        tables = {
            THETA_FILE: self.model.theta,
            "posteriors.csv": self.model.posterior,
            "coefficients.csv": intervals,
            BASIS_FILE: self.learned.theta_with_basis,
        }
        if self.held_out:
            metrics |= held_out_metrics(self.held_out, calibration)
            tables[HOLDOUT_FIT_FILE] = with_anchor_basis(self.held_out.holdout_fit)
        params = {**config.model_dump(), "as_of": str(self.as_of), "input_fingerprint": self.input_fingerprint}
        # A parameter's length is limited, so the rules themselves go in a file.
        rules = [rule.model_dump(exclude_none=True) for rule in config.rules]
        params["rules"] = f"{len(rules)}, digest {digest_of(rules)[:12]}" if rules else "none"
        if rules:
            tables["rules.csv"] = pd.DataFrame(rules).astype("str")
        return Record(params, metrics, tables, calibration_figures(self.model.theta, intervals, config))
