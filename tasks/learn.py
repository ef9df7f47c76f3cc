"""From checked tables to prices, along the one pricing path."""

from dataclasses import replace

import pandas as pd

from nightrate.expectations.inputs import Checked
from nightrate.models import pricing
from nightrate.models.calibration.fit import Calibration
from nightrate.models.pricing import Model
from nightrate.tasks.step import Run, step


@step("Calibrating θ, market rates and anchors")
def calibrate(run: Run, checked: Checked) -> Calibration:
    return pricing.calibrate_tables(checked.tables, run.as_of, run.settings.method)


@step("Warming up the agent")
def warm_up(run: Run, calibration: Calibration) -> Model:
    return pricing.warm_up(calibration, run.settings.method)


@step("Pricing the nights")
def recommend(run: Run, model: Model, calibration: Calibration) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The nights' conditions, and their prices."""
    # Some conditions are measured against θ and the anchor, which may be an older champion's.
    nights = pricing.nights_to_price(replace(calibration, theta=model.theta), run.settings.horizon)
    return nights, pricing.price(model, nights)
