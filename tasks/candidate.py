"""A fresh calibration, and what MLflow records about it."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import pandas as pd

from nightrate.infra.registry.tracking import FOOTED_FILE, THETA_FILE, TWIN_FILE, Record
from nightrate.models.calibration.fit import Calibration
from nightrate.models.calibration.footing import footed_theta
from nightrate.models.evaluation.bootstrap import coefficient_intervals
from nightrate.models.evaluation.held_out import HeldOut, held_out_metrics, hold_out, judged_part
from nightrate.models.fingerprint import digest_of
from nightrate.models.learning import Learned
from nightrate.models.pricing import Model, calibrate_tables
from nightrate.models.tables import Tables

PLOTTED_PROPERTIES = 8


@dataclass(frozen=True)
class Candidate:
    tables: Tables
    input_fingerprint: str
    as_of: date
    learned: Learned
    model: Model

    @property
    def key(self) -> str:
        return digest_of(self.input_fingerprint, self.as_of, self.model.method.model_dump_json())

    @cached_property
    def _inspected(self) -> tuple[Tables, Calibration]:
        """The chunks' calibrations stay with their workers, so a part of a large portfolio is fitted again here."""
        if self.learned.calibration:
            return self.tables, self.learned.calibration
        part = judged_part(self.tables)
        return part, calibrate_tables(part, pd.Timestamp(self.as_of), self.model.method)

    @cached_property
    def held_out(self) -> HeldOut | None:
        """Fitted when first asked for, which a repeated run never does."""
        return hold_out(*self._inspected, self.model.method)

    def record(self, more_metrics: dict[str, float]) -> Record:
        # Matplotlib is slow to import, and a repeated or refused run draws nothing.
        from nightrate.infra.reports.calibration_plots import calibration_figures

        (_, calibration), method = self._inspected, self.model.method
        intervals = coefficient_intervals(calibration, method, PLOTTED_PROPERTIES)
        metrics = self.learned.metrics | more_metrics
        tables = {
            THETA_FILE: self.model.theta,
            "posteriors.csv": self.model.posterior,
            "coefficients.csv": intervals,
            FOOTED_FILE: self.learned.footed,
        }
        if self.held_out:
            metrics |= held_out_metrics(self.held_out, calibration, method)
            tables[TWIN_FILE] = footed_theta(self.held_out.twin)
        params = {**method.model_dump(), "as_of": str(self.as_of), "input_fingerprint": self.input_fingerprint}
        # A parameter's length is limited, so the rules themselves go in a file.
        rules = [rule.model_dump(exclude_none=True) for rule in method.rules]
        params["rules"] = f"{len(rules)}, digest {digest_of(rules)[:12]}" if rules else "none"
        if rules:
            tables["rules.csv"] = pd.DataFrame(rules).astype("str")
        return Record(params, metrics, tables, calibration_figures(self.model.theta, intervals, method))
