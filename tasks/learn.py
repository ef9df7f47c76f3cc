"""From checked tables to prices, along the one pricing path."""

import pandas as pd

from nightrate.expectations.inputs import Checked
from nightrate.infra.compute import release_freed_memory
from nightrate.models.pricing import pipeline
from nightrate.models.pricing.learning import Learned, learn
from nightrate.models.pricing.pipeline import Model
from nightrate.tasks.step import Run, step


@step("Calibrating θ, market rates and anchors")
def calibrate(run: Run, checked: Checked, older: pd.DataFrame | None = None) -> Learned:
    """`older` is a champion's footed θ. Some of a night's conditions are measured against θ and the anchor."""
    return learn(checked.tables, run.as_of, run.settings.config, run.executor, zone_lag=run.zone_lag, older=older)


@step("Warming up the agent")
def warm_up(run: Run, learned: Learned) -> Model:
    return pipeline.pool(learned, run.settings.config)


@step("Pricing the nights")
def recommend(run: Run, model: Model, nights: pd.DataFrame) -> pd.DataFrame:
    release_freed_memory()
    return pipeline.price_in_slices(model, nights, run.executor)
