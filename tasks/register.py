"""Putting the calibration and its model in MLflow."""

import pandas as pd

from nightrate.infra.registry import tracking
from nightrate.infra.registry.stored_model import StoredModel
from nightrate.infra.registry.tracking import Registration
from nightrate.models.calibration.fit import Calibration
from nightrate.models.pricing import Model
from nightrate.tasks.publish import Draft
from nightrate.tasks.step import Run, step


@step("Registering the model")
def register(run: Run, draft: Draft, model: Model, nights: pd.DataFrame, calibration: Calibration) -> Registration:
    return tracking.register(
        run.settings,
        StoredModel(model, nights),
        as_of=run.as_of,
        input_fingerprint=draft.input_fingerprint,
        metrics=calibration.metrics(),
    )
