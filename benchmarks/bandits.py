"""Our warm-up and draws beside MABWiser's Thompson sampling: `python -m benchmarks.bandits [PROPERTIES]`.

Both start from one calibration, learn from its finished nights, and choose an arm for each of 365 nights.
MABWiser gets one bandit per property, with the 25 arms of `beta_control`.
"""

import sys
import time

import numpy as np
import pandas as pd
from mabwiser.mab import MAB, LearningPolicy

from benchmarks.portfolio import FIRST_NIGHT, portfolio_tables
from nightrate.infra.readers.frames import from_frames
from nightrate.models.agents.catalogue import AGENTS
from nightrate.models.agents.outcomes import ARMS, priced_nights
from nightrate.models.calibration.day_signal import signals
from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.config import PricingConfig
from nightrate.models.pricing import pipeline

COMPARED = ("beta_control", "hier_ts", "demand")
WAYS = ("a call a night", "a call a property")
HORIZON = 365


def compare(properties: int) -> pd.DataFrame:
    tables = from_frames(portfolio_tables(properties, FIRST_NIGHT, has_rates=True))
    calibration = pipeline.calibrate_tables(tables, FIRST_NIGHT, PricingConfig())
    nights = pipeline.nights_to_price(calibration, HORIZON)
    nights["property"] = owner = np.repeat(np.arange(properties), HORIZON)
    nights = nights.assign(
        anchor=calibration.theta["anchor"].to_numpy()[owner],
        day_signal=signals(calibration.theta, nights).product,
        rule_factor=1.0,
    )
    _ours("beta_control", calibration, nights[:1])  # its imports are no part of the work
    seconds = _mabwiser(calibration) | {name: _ours(name, calibration, nights) for name in COMPARED}
    table = pd.DataFrame(seconds, index=["warm-up", "draws"]).T
    total = table.sum(axis=1)
    return table.assign(**{f"against {way}": total[f"MABWiser, {way}"] / total for way in WAYS})


def _ours(name: str, calibration: Calibration, nights: pd.DataFrame) -> tuple[float, float]:
    config, start = PricingConfig(agent=name), time.process_time()
    posterior = pipeline.fit_model(calibration, config).posterior
    warm = time.process_time()
    AGENTS[config.agent].choose(posterior, nights, config)
    return warm - start, time.process_time() - warm


def _mabwiser(calibration: Calibration) -> dict[str, tuple[float, float]]:
    start, arms, bandits = time.process_time(), list(range(len(ARMS.levels("joint")))), []
    for _, own in priced_nights(calibration).groupby("property"):
        bandits.append(MAB(arms, LearningPolicy.ThompsonSampling()))
        bandits[-1].fit(own["arm"].to_numpy(), own["sold"].to_numpy(dtype=int))
    warm = time.process_time()
    for bandit in bandits:
        for _ in range(HORIZON):
            bandit.predict()
    singly = time.process_time()
    for bandit in bandits:
        bandit.predict(np.zeros((HORIZON, 1)))  # empty contexts make it draw for all nights at once
    draws = singly - warm, time.process_time() - singly
    return {f"MABWiser, {way}": (warm - start, seconds) for way, seconds in zip(WAYS, draws, strict=True)}


if __name__ == "__main__":
    print(compare(int(sys.argv[1]) if sys.argv[1:] else 1000).round(3).to_string())
