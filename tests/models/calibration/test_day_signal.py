import pandas as pd
import pytest

from nightrate.models.calibration.day_signal import THETA, signals

DEFAULTS = pd.DataFrame([{name: limits.default for name, limits in THETA.items()}])
NEUTRAL = {"property": 0, "rooms": 1, "lead": 30, "gap": False, "occupancy": 0.65, "fill": 0.65}


@pytest.mark.parametrize(
    ("night", "expected"),
    [
        ({}, 1),
        ({"occupancy": 0.9}, 1.05),
        ({"gap": True}, 0.9),
        ({"lead": 15}, 1 - 0.12 * 0.5 * 0.35),
        ({"fill": 1, "rooms": 3}, 1),
        ({"fill": 1, "rooms": 4}, 1 + 0.18 * 0.4**0.5 * 0.35),
        ({"fill": 1, "rooms": 40}, 1.063),
        ({"occupancy": 0.1, "lead": 0, "gap": True}, 0.82),
    ],
)
def test_the_signals_match_hand_calculations(night, expected):
    assert signals(DEFAULTS, pd.DataFrame([NEUTRAL | night])).product[0] == pytest.approx(expected)
