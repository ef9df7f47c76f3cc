import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from nightrate.models.history.timeline import Tally, Timeline

NIGHT = st.sampled_from([19_999, 20_000, 20_001, 20_003, 90_000])  # the last is too far off for the table
MOMENT = st.tuples(st.integers(0, 3), NIGHT, st.integers(19_990, 19_994))


@settings(derandomize=True, database=None, max_examples=150, deadline=None)
@given(st.lists(MOMENT, max_size=20), st.lists(MOMENT, min_size=1, max_size=20))
def test_lookups_agree_with_reading_every_entry(entries, questions):
    columns, numbers = np.array(entries, dtype=int).reshape(-1, 3).T, np.arange(len(entries))
    standing = [
        sorted((d, n) for n, (o, on, d) in enumerate(entries) if (o, on) == (owner, night) and d <= day)
        for owner, night, day in questions
    ]

    latest = Timeline(*columns, number=numbers).at(*np.array(questions).T)["number"]
    total = Tally(*columns, numbers).at(*np.array(questions).T)

    np.testing.assert_array_equal(latest, [found[-1][1] if found else np.nan for found in standing])
    assert total.tolist() == [sum(number for _, number in found) for found in standing]
