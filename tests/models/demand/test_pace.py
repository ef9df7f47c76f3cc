import numpy as np

from nightrate.models.demand.pace import night_pace


def test_a_night_far_from_any_day_on_sale_has_no_pace():
    rng = np.random.default_rng(0)
    night = np.repeat(np.arange(50), 4)
    sales = (rng.random(len(night)) < 0.3).astype(float)

    pace = night_pace(night, np.arange(len(night)), sales, rng.random(len(night)), nights=80)

    assert pace[:51].all()
    assert not pace[51:].any()
