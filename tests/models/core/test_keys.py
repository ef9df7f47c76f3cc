import numpy as np
import pandas as pd
import pytest

from nightrate.models.core.keys import NOWHERE, is_last, key_numbers, places_in


@pytest.mark.parametrize("distinct", [2, 6, 300])
def test_keys_match_as_in_a_dictionary_and_an_empty_cell_matches_nothing(distinct):
    chance = np.random.default_rng(distinct)
    rows = pd.DataFrame(chance.integers(distinct, size=(200, 3)), columns=list("abc")).astype({"a": "str"})
    rows = rows.mask(chance.random(rows.shape) < 0.05)
    among, keys = rows.sample(150, replace=True, random_state=0), list(rows.itertuples(index=False))
    last = {key: place for place, key in enumerate(among.itertuples(index=False)) if pd.notna(list(key)).all()}
    assert places_in(among, rows, "abc").tolist() == [last.get(key, NOWHERE) for key in keys]
    assert (is_last(*key_numbers([rows], "abc")) == (~rows.duplicated(keep="last") | rows.isna().any(axis=1))).all()
