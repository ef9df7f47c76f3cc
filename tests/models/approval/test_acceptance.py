import numpy as np
import pandas as pd

from nightrate.models.approval.acceptance import describe_gate, find_shift


def shift_of(*batches):
    records = [
        (number, action, nights)
        for number, counts in enumerate(batches)
        for action, nights in zip(("approved", "rejected"), counts, strict=True)
    ]
    tallies = pd.DataFrame(records, columns=["batch_id", "action", "nights"])
    return describe_gate(tallies.assign(lead="0 to 7 days", change="Within 5%")).shift


def test_a_lasting_change_is_a_shift():
    assert "40% of prices were approved in the last 5 batches, against 90% in the 8" in shift_of(
        *[(90, 10)] * 8, *[(40, 60)] * 5
    )


def test_bulk_rejections_on_two_days_are_no_shift():
    assert shift_of(*[(100, 0)] * 40, (0, 18_000), (0, 18_000)) is None


def test_too_few_batches_say_nothing():
    assert shift_of(*[(100, 0)] * 4, *[(0, 100)] * 5) is None


def test_a_steady_but_erratic_approver_seldom_raises_a_false_alarm():
    histories = np.random.default_rng(0).beta(2, 1, size=(500, 30))
    assert sum(find_shift(shares) is not None for shares in histories) <= 10
