import numpy as np
import pytest

from nightrate.infra.readers.frames import from_frames
from nightrate.models.calibration.day_signal import THETA
from tests.known_theta import known_theta_log
from tests.logs import calibrated, listed, log, snapshot, stay

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("looks_at", ["books", "the end"])
@pytest.mark.parametrize(
    "true_theta",
    [
        {"occ": 0.30, "urgency": 0.20, "gap": 0.85},
        {"occ": 0.05, "urgency": 0.02, "gap": 1.00},
        {"occ": 0.40, "urgency": 0.25, "gap": 0.92, "longest_stay": 1},
        {"occ": 0.10, "urgency": 0.05, "gap": 0.95, "inv": 0.30, "rooms": 10, "flats": 2},
    ],
)
def test_a_known_theta_is_recovered_from_a_feed_and_paid_amounts_alone(true_theta, looks_at):
    theta = calibrated(from_frames(known_theta_log(seed=7, looks_at=looks_at, **true_theta))).theta
    for name in true_theta.keys() & {"occ", "urgency", "gap", "inv"}:
        np.testing.assert_allclose(theta[f"theta_{name}"], true_theta[name], atol=0.06)
    assert theta["anchor"][1] / theta["anchor"][0] == pytest.approx(1 / 0.9, rel=0.02)


def test_the_printed_ridge_loses_the_urgency_discount():
    tables = from_frames(known_theta_log(longest_stay=1))
    assert calibrated(tables, ridge_form="printed").theta["theta_urgency"].max() < 0.05
    assert calibrated(tables).theta["theta_urgency"].min() > 0.14


@pytest.mark.parametrize(("nights", "alpha"), [(29, 0), (30, 0.15), (85, 0.425), (250, 1)])
def test_theta_is_blended_with_its_default_by_booked_nights(nights, alpha):
    market = [snapshot(night, 0.85 if night >= -40 else 0.3, on=night) for night in range(-100, 0)]
    ignored = [stay(-400, status="blocked"), stay(-390, status="cancelled", cancelled=-395)]

    (theta,) = calibrated(log([stay(-n - 1) for n in range(nights)] + ignored, market=market)).theta.itertuples()

    assert (theta.booked_nights, theta.alpha) == (nights, alpha)
    assert theta.theta_target == pytest.approx(0.65 + alpha * 0.20)
    assert all(low <= getattr(theta, name) <= high for name, (_, low, high) in THETA.items())


def test_an_unsold_night_counts_half_and_only_if_its_price_is_known():
    calibration = calibrated(log([stay(-6, nights=3)], rates=[listed(-2, 100)]))
    assert calibration.sample.weight.tolist() == [3, 0.5]
