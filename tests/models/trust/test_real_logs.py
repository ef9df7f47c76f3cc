"""What a manager would be asked to approve, on real logs. `benchmarks/` measures all five."""

import pytest

import nightrate
from benchmarks.first_batches import mornings_of, scores
from benchmarks.mornings import calm
from nightrate.infra.readers.frames import from_frames
from tests.logs import priced

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["marrakech", "two-houses", "guest-house"])
def test_a_first_batch_is_near_what_guests_then_paid(resort, name):
    tables = nightrate.read(resort.with_name(name))
    found = scores(tables, mornings_of(name), lambda rows, as_of: priced(from_frames(rows), as_of, agent="demand"))
    assert 0.82 <= found["near"] <= 1.22 and 0.82 <= found["far"] <= 1.22
    assert found["above_best"] <= 0.05 and abs(found["forecast_bias"]) <= 0.07


def test_twelve_mornings_beside_another_tool_move_and_offer_little(resort):
    found = calm(nightrate.read(resort.with_name("marrakech")), mornings_of("marrakech")[1])
    assert found["mean_size"] < 0.03 and found["most_offered"] <= 0.1
