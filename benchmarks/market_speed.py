"""Time from Jersey City's scrape, as downloaded, to competitor sets and market rates.

python -m benchmarks.market_speed [PROPERTIES]
"""

import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from nightrate.expectations.inputs import check_inputs
from nightrate.infra.readers.channels.scrapes import read_scrape
from nightrate.infra.readers.frames import from_frames
from nightrate.models.calibration.fit import calibrate
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.tables import RESERVATIONS, Tables
from nightrate.models.history.log import Log

SCRAPE = Path(__file__).resolve().parents[2] / "shared" / "data" / "jersey-city"
AS_OF = pd.Timestamp("2019-04-28")


@contextmanager
def timed(step: str) -> Iterator[None]:
    clock, cpu = time.perf_counter(), time.process_time()
    yield
    print(f"{step:<18}{time.perf_counter() - clock:6.1f} s, {time.process_time() - cpu:.1f} s of CPU")


def new_flats(listings: pd.DataFrame, count: int) -> Tables:
    """Flats without bookings, each with the place and size of a real listing."""
    like = listings.sample(count, replace=True, random_state=0, ignore_index=True)
    properties = like[["latitude", "longitude", "room_type", "bedrooms", "accommodates"]].assign(
        property_id=like.index.astype(str),
        cluster_id=like["neighbourhood"],
        rooms=1,
        currency="USD",
        min_price=20,
        max_price=2000,
        country="US",
    )
    return from_frames({"properties": properties, "reservations": RESERVATIONS.empty()})


def main(count: int) -> None:
    if not SCRAPE.is_dir():
        sys.exit(f"Put Inside Airbnb's calendar.csv.gz and listings.csv.gz for Jersey City in {SCRAPE}.")
    config = PricingConfig()
    with timed("in all"):
        with timed("read"):
            calendar = read_scrape(SCRAPE / "calendar.csv.gz", "competitors")
            listings = read_scrape(SCRAPE / "listings.csv.gz", "listings")
        with timed("check"):
            checked = check_inputs(new_flats(listings, count) | {"competitors": calendar, "listings": listings}, AS_OF)
        with timed("sets and market"):
            log = calibrate(Log.from_tables(checked.tables, AS_OF, config.horizon, config), config).log
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{len(calendar):,} calendar rows, {count:,} properties, {len(log.competitor_sets):,} members, {peak:.0f} MB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 50)
