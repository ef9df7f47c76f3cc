from unittest.mock import patch

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from nightrate.models.pricing import packed_nights
from nightrate.models.pricing.packed_nights import PackedNights

HORIZON = 3
IDS = pd.Series(list("hbfadgce"), dtype="str")
NIGHTS = pd.DataFrame({"property_id": IDS.repeat(HORIZON).array, "rate": np.r_[np.nan, 1:24] / 7, "gap": False})


@settings(derandomize=True, database=None, max_examples=40, deadline=None)
@given(st.sets(st.integers(0, 7), min_size=1), st.integers(1, 30), st.integers(1, 7))
def test_any_properties_come_back_exactly_however_they_were_cut(places, slice_nights, first_chunk):
    cut, places = first_chunk * HORIZON, np.array(sorted(places))
    with patch.object(packed_nights, "SLICE_NIGHTS", slice_nights):
        packed = PackedNights.joined(map(PackedNights.of, (NIGHTS[:cut], NIGHTS[cut:])))

    expected = NIGHTS[NIGHTS["property_id"].isin(IDS[places])].reset_index(drop=True)
    pd.testing.assert_frame_equal(packed.take(places), expected, check_exact=True)
    assert packed.ids.tolist() == IDS.tolist()
