"""A made-up host's three flats, sold through Airbnb, Booking.com and directly, under another name in each file."""

import random
from datetime import date, timedelta

import pandas as pd

TODAY = date(2026, 6, 1)
NAMES = {
    "airbnb": ["Sunny loft", "Garden flat", "Attic with a view"],
    "booking": ["Apartment with Balcony", "Two-Bedroom Apartment", "Studio"],
    "direct": ["Loft", "Garten", "Dach"],
}


def stays(seed=0, flats=3):
    """Return a year of stays in each flat, one after another, at 100, 140 and 80 a night."""
    draw, rows = random.Random(seed), []
    for flat in range(flats):
        day = TODAY - timedelta(330)
        while day < TODAY + timedelta(40):
            nights, channel = draw.choice([2, 2, 3, 4, 5]), draw.choices(list(NAMES), [5, 3, 2])[0]
            booked = min(day - timedelta(draw.randint(2, 60)), TODAY - timedelta(1))
            rows.append(
                (channel, flat, booked, day, day + timedelta(nights), nights, [100, 140, 80][flat % 3] * nights)
            )
            day += timedelta(nights + draw.choice([0, 0, 1, 2, 5]))
    return pd.DataFrame(rows, columns=["channel", "flat", "booked_on", "check_in", "check_out", "nights", "amount"])


def files(rows=None, first_code=0):
    """Return each channel's file by name, as bytes."""
    lines = {
        "airbnb": ["Confirmation code,Status,Guest name,Start date,End date,# of nights,Booked,Listing,Earnings"],
        "booking": ["Book number,Booked by,Check-in,Check-out,Booked on,Status,Rooms,Price,Unit type"],
        "direct": ["Date;Nights;Listing;Amount;Eingetragen;Wer;Stand"],
    }
    for number, stay in enumerate((stays() if rows is None else rows).itertuples(), first_code):
        name, dates = NAMES[stay.channel][stay.flat], f"{stay.check_in},{stay.check_out}"
        lines[stay.channel].append(
            {
                "airbnb": f"HM{number:08},Confirmed,Jane Roe,{dates},{stay.nights},{stay.booked_on},{name},"
                f"€{stay.amount}",
                "booking": f"4{number:09},Jane Roe,{dates},{stay.booked_on},ok,1,{stay.amount} EUR,{name}",
                "direct": f"{stay.check_in:%d.%m.%Y};{stay.nights};{name};{stay.amount} €;{stay.booked_on:%d.%m.%Y};"
                f"Jane Roe {number};Zugesagt",
            }[stay.channel]
        )
    return {f"{channel}.csv": "".join(f"{line}\n" for line in text).encode() for channel, text in lines.items()}
