"""A host with a known pricing habit, written out night by night without any of the product's code."""

from functools import cache

import numpy as np
import pandas as pd

AS_OF = pd.Timestamp("2025-06-01")


def known_theta_log(
    seed=0, *, occ=0.30, urgency=0.20, gap=0.85, inv=0.0, rooms=1, flats=4, days=730, longest_stay=3, looks_at="books"
):
    """Tables with a weekly market feed and no `rates`. The host reads the feed's books, or knows how nights end."""
    rng = np.random.default_rng(seed)
    dates = pd.date_range(end=AS_OF + pd.Timedelta(days=119), periods=days + 120)
    nights, date_of = list(dates), cache(lambda day: dates[0] + pd.Timedelta(days=day))
    t = np.arange(len(nights))
    weekend = np.isin(dates.day_of_week, (4, 5))
    final = np.clip(0.58 + 0.2 * np.sin(2 * np.pi * t / 365) + 0.08 * weekend + rng.normal(0, 0.08, len(t)), 0.1, 0.98)
    rate = 100 * (1 + 0.2 * np.sin(2 * np.pi * t / 365)) * (1 + 0.15 * weekend)

    def on_books(night, day):
        return final[night] * np.exp(-(night - day) / 70)

    market = [
        ("town", date_of(day), nights[night], on_books(night, day), rate[night])
        for day in range(-91, days + 1, 7)
        for night in range(max(day, 0), min(day + 120, len(t)))
    ]
    reservations = []
    for flat in range(flats):
        sold = np.zeros(len(t) + 1)
        for day in range(-60, days):
            this_morning = sold.copy()
            for _ in range(rng.poisson(0.6 * rooms)):
                first = day + int(rng.exponential(18))
                stay = range(first, first + rng.integers(1, longest_stay + 1))
                if first < 1 or stay.stop >= len(t) or first - day > 84 or sold[stay].max() >= rooms:
                    continue
                amount = 0
                for night in stay:
                    o = on_books(night, day - day % 7) if looks_at == "books" else final[night]
                    signal = (1 + occ * (o - 0.6)) * (1 - urgency * max(0, 1 - (night - day) / 30) * (1 - o))
                    signal *= gap if min(this_morning[night - 1], this_morning[night + 1]) >= rooms else 1
                    if rooms >= 4:
                        signal *= 1 + inv * min(1, (rooms / 10) ** 0.5) * (this_morning[night] / rooms - 0.5)
                    amount += rate[night] * (0.9 + 0.1 * flat) * np.clip(signal, 0.82, 1.22)
                sold[stay] += 1
                paid = round(amount * rng.lognormal(0, 0.03), 2)
                reservations.append((f"flat-{flat}", date_of(day), nights[first], nights[stay.stop], paid, "confirmed"))
    columns = ["property_id", "booked_on", "check_in", "check_out", "amount", "status"]
    return {
        "properties": pd.DataFrame({"property_id": [f"flat-{flat}" for flat in range(flats)]}).assign(
            cluster_id="town", rooms=rooms, currency="EUR", min_price=20.0, max_price=900.0
        ),
        "reservations": pd.DataFrame(reservations, columns=columns).assign(
            reservation_id=lambda r: r.index.astype(str)
        ),
        "market": pd.DataFrame(market, columns=["cluster_id", "observed_on", "stay_date", "occupancy", "rate"]),
    }
