"""Faults in the log's history, through the ruling that a run makes, and the prices of whoever wins."""

import numpy as np
import pandas as pd
import pytest

from nightrate.infra.readers.frames import from_frames
from nightrate.infra.registry.champion import ChampionAliases, ChampionCopy, Notes, RegisteredVersion, stamp
from nightrate.infra.settings import load_settings
from nightrate.models.core.as_of import known_on
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.fingerprint import fingerprint
from nightrate.models.pricing import pipeline
from nightrate.models.pricing.learning import learn
from nightrate.tasks.calibrate import Candidate
from nightrate.tasks.champion import ChampionComparison, rule, winner_of
from nightrate.tasks.runtime.step import Run
from tests.known_theta import AS_OF, known_theta_log
from tests.logs import day

CONFIG = PricingConfig(horizon=120)


def candidate(tables, as_of):
    tables = known_on(tables, as_of)
    learned = learn(tables, as_of, CONFIG)
    return Candidate(tables, fingerprint(tables), as_of.date(), learned, pipeline.warm_up(learned, CONFIG))


def prices_of(model, tonight):
    return pipeline.price_in_slices(model, tonight.learned.nights)


@pytest.fixture(scope="module", params=["feed", "no feed"])
def sound(request):
    """The tables, the files of last night's version, and tonight's prices."""
    tables = from_frames(known_theta_log(flats=6, days=400))
    tables["market"] = tables["market"][: None if request.param == "feed" else 0]
    last, tonight = candidate(tables, day(-1)), candidate(tables, AS_OF)
    return tables, last.version_files(prices_of(last.model, last)), prices_of(tonight.model, tonight)


def night(sound, tmp_path, pinned=False, **changed):
    tables, files, clean = sound
    version = RegisteredVersion("1", "run", Notes(str(day(-1).date()), "key", published=stamp()))
    current, tonight = ChampionCopy(ChampionAliases(version, pinned=pinned), files), candidate(tables | changed, AS_OF)
    ruling = rule(Run(1, AS_OF, load_settings(tmp_path), None), tonight, current)
    prices = prices_of(winner_of(ChampionComparison(tonight, current.aliases, ruling), current), tonight)
    return ruling, (prices["price"] / clean["price"] - 1).abs()


def past(stays):
    return stays["check_out"] < day(-1)


def doubled(stays):
    return stays.assign(amount=stays["amount"].mask(stays["booked_on"] < day(-40), 2 * stays["amount"]))


def booked_on_arrival(stays):
    return stays.assign(booked_on=stays["booked_on"].mask(past(stays), stays["check_in"]))


def sorted_amounts(stays):
    return stays.assign(amount=np.sort(stays["amount"]))


def half_cancelled(stays):
    return stays.assign(status=stays["status"].mask(past(stays) & (stays.index % 2 == 0), "cancelled"))


def one_flat_in_cents(stays):
    return stays.assign(amount=stays["amount"].mask(stays["property_id"] == "flat-2", 100 * stays["amount"]))


@pytest.mark.parametrize("pinned", [False, True])
@pytest.mark.parametrize(("fault", "named"), [(doubled, "amount"), (booked_on_arrival, "booked_on")])
def test_under_a_fault_the_prices_stay_within_3_percent_and_the_input_is_named(sound, tmp_path, fault, named, pinned):
    ruling, off = night(sound, tmp_path, pinned, reservations=fault(sound[0]["reservations"]))
    assert ruling.kept and off.quantile(0.95) <= 0.03
    assert f"reservations ({named} changed)" in ruling.findings[-1].message


@pytest.mark.parametrize(
    ("fault", "named"), [(sorted_amounts, "amount"), (half_cancelled, "status"), (one_flat_in_cents, "amount")]
)
def test_other_faults_keep_the_champion_too(sound, tmp_path, fault, named):
    ruling, off = night(sound, tmp_path, reservations=fault(sound[0]["reservations"]))
    assert ruling.kept and off.quantile(0.95) <= 0.03
    assert f"reservations ({named} changed)" in ruling.outcome


def test_a_corrected_row_a_cancellation_and_late_bookings_keep_nobody(sound, tmp_path):
    stays = sound[0]["reservations"].copy()
    stays.loc[10, "amount"] *= 1.5
    stays.loc[stays["check_in"].idxmax(), "status"] = "cancelled"
    late = stays.tail(12).assign(reservation_id=lambda rows: "late-" + rows["reservation_id"], booked_on=day(-9))
    late = late.assign(**{name: late[name] + pd.Timedelta(days=150) for name in ("check_in", "check_out")})
    ruling, _ = night(sound, tmp_path, reservations=pd.concat([stays, late], ignore_index=True))
    assert not ruling.kept and not ruling.findings
