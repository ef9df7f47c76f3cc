"""The calls and the time that each channel manager's limits allow, against the tests' stand-ins.

Waits are added up and not sat through, so the minutes are this machine's work plus what the limits demand.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from nightrate.infra.system import clock
from tests.channel_managers.host import STAND_INS, Host
from tests.channel_managers.stand_in import serving, skipping_waits

NIGHTS = 365
MOVED = 0.1  # the share of nights whose price moves on an ordinary morning


def measure(system: str, listings: int, folder: Path) -> list[dict[str, object]]:
    random, rows = np.random.default_rng(0), []
    with skipping_waits(), serving(STAND_INS[system]()) as vendor:
        units = [vendor.add(f"flat-{number}") for number in range(listings)]
        host = Host(folder, vendor, horizon=NIGHTS + 1)
        for unit in units:
            for day in range(-350, 60, 20):
                vendor.book(unit, host.day(day), 3, 330)
        host.store_properties()

        def timed(step: str, work: Callable[[], object]) -> None:
            began, own, limited = clock.seconds(), time.process_time(), vendor.limited
            work()
            rows.append(
                {
                    "system": system,
                    "step": step,
                    "calls": len(vendor.exchanges),
                    "a listing": len(vendor.exchanges) / listings,
                    "refused for rate": vendor.limited - limited,
                    "minutes": (clock.seconds() - began) / 60,
                    "cpu seconds": time.process_time() - own,
                }
            )
            vendor.exchanges.clear()

        def push(step: str, prices: np.ndarray) -> None:
            host.approve(**{unit.name: own for unit, own in zip(units, prices, strict=True)})
            timed(step, host.push)
            assert host.counts == (listings * NIGHTS, 0, 0)
            assert (np.array([host.calendar(unit, nights=NIGHTS) for unit in units]) == prices).all()

        prices = random.integers(101, 200, (listings, NIGHTS))
        timed("first pull", host.pull)
        push("first push", prices)
        clock.sleep(3600)
        timed("morning's pull", host.pull)
        push("morning's push", prices + 20 * (random.random(prices.shape) < MOVED))
        host.engine.dispose()
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--listings", type=int, default=200)
    parser.add_argument("--system", choices=STAND_INS, action="append")
    arguments = parser.parse_args()
    for system in arguments.system or STAND_INS:
        with TemporaryDirectory() as folder:
            table = pd.DataFrame(measure(system, arguments.listings, Path(folder)))
        print(table.round(2).to_string(index=False), flush=True)
