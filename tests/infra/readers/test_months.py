import pandas as pd
import pytest

from nightrate.infra.readers.frames import from_frames
from nightrate.models.core.tables import TABLES


def budget(months):
    rows = pd.DataFrame({"property_id": "loft", "month": months, "revenue": range(len(months))})
    return from_frames({name: TABLES[name].empty() for name in ("properties", "reservations")} | {"budget": rows})


SPELLINGS = ["2026-03", "202603", "3/2026", "Mar 2026", "Mar-26", "März 2026", "01/03/2026", "3/1/2026", "2026-03-31"]


@pytest.mark.parametrize("month", [*SPELLINGS, pd.Timestamp("2026-03-15"), pd.Period("2026-03")])
def test_a_month_is_read_as_its_first_day(month):
    assert budget([month])["budget"]["month"].tolist() == [pd.Timestamp("2026-03-01")]


def test_a_later_row_of_the_same_month_replaces_the_earlier():
    assert budget(["2026-03-01", "2026-03-31", "2026-04"])["budget"]["revenue"].tolist() == [1, 2]
