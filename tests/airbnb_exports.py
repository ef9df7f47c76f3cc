"""A made-up host's two Airbnb exports."""

import csv
from datetime import date, timedelta

TODAY = date(2026, 6, 15)
GUEST = "Jane Roe"
EARNINGS = [
    *("Date", "Type", "Confirmation code", "Booking date", "Start date", "End date", "Nights", "Guest", "Listing"),
    *("Currency", "Amount", "Paid out", "Service fee", "Cleaning fee", "Gross earnings", "Occupancy taxes"),
]
RESERVATIONS = [
    *("Confirmation code", "Status", "Guest name", "Contact", "Start date", "End date", "# of nights", "Booked"),
    *("Listing", "Earnings"),
]


def write_exports(folder, rates):
    """Each listing sells 3 nights in 5 at its rate, plus 40 for cleaning, until a month after TODAY."""
    earnings, reservations = [EARNINGS], [RESERVATIONS]
    for number, (listing, rate) in enumerate(rates.items()):
        for day in range(-150, 30, 5):
            start = TODAY + timedelta(day + number)
            end, booked, code = start + timedelta(3), start - timedelta(35), f"HM{number}X{day + 150:03}"
            gross = 3 * rate + 40
            net, dates = f"{0.97 * gross:.2f}", [f"{each:%m/%d/%Y}" for each in (booked, start, end)]
            status = "Past guest" if end < TODAY else "Confirmed"
            reservations.append([code, status, GUEST, "+1 555 0100", *dates[1:], 3, booked, listing, f"€{net}"])
            if end < TODAY:
                money = ["EUR", net, "", f"{0.03 * gross:.2f}", 40, gross, 0]
                earnings.append([dates[2], "Payout", *[""] * 7, "EUR", "", net, *[""] * 4])
                earnings.append([dates[2], "Reservation", code, *dates, 3, GUEST, listing, *money])
    for name, rows in {"airbnb_01_2026-06_2026.csv": earnings, "reservations.csv": reservations}.items():
        with (folder / name).open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file).writerows(rows)
