"""Invented exports in each vendor's layout."""

PROPERTIES = (
    "property_id,cluster_id,rooms,currency,min_price,max_price,name,timezone\n"
    "loft,town,1,EUR,40,400,Sunny Loft,Europe/Berlin\n"
)
EARNINGS_HEADER = (
    "Date,Type,Confirmation code,Booking date,Start date,End date,Nights,Guest,Listing,Currency,Amount,Paid out,"
    "Service fee,Cleaning fee,Pet fee,Gross earnings,Occupancy taxes\n"
)
EARNINGS = EARNINGS_HEADER + (
    "04/05/2026,Payout,,,,,,,,EUR,,999.00,,,,,\n"
    "04/05/2026,Reservation,HMLONG0001,01/02/2026,03/04/2026,04/08/2026,35,Zoë Guest,Sunny Loft,EUR,"
    "485.00,,15.00,0,0,500.00,0\n"
    "03/05/2026,Reservation,HMLONG0001,01/02/2026,03/04/2026,04/08/2026,35,Zoë Guest,Sunny Loft,EUR,"
    "2958.50,,91.50,50,0,3050.00,0\n"
    "02/09/2026,Adjustment,HMSHORT001,01/05/2026,02/03/2026,02/06/2026,3,Zoë Guest,Sunny Loft,EUR,-30.00,,0,0,0,,0\n"
    "02/08/2026,Cancellation Fee,HMFEE00001,,02/07/2026,02/09/2026,2,Zoë Guest,Sunny Loft,EUR,-50.00,,0,0,0,,0\n"
    "02/04/2026,Reservation,HMSHORT001,01/05/2026,02/03/2026,02/06/2026,3,Zoë Guest,Sunny Loft,EUR,"
    "388.00,,12.00,50,20,400.00,18\n"
)
AIRBNB_HEADER = "Confirmation code,Status,Guest name,Contact,Start date,End date,# of nights,Booked,Listing,Earnings\n"
AIRBNB = AIRBNB_HEADER + (
    "HMSHORT001,Past guest,Zoë Guest,+49 555 0100,03/02/2026,06/02/2026,3,2026-01-05,Sunny Loft,€358.90\n"
    'HMNEXT0001,Confirmed,Zoë Guest,+49 555 0100,01/07/2026,11/07/2026,10,2026-03-01,Sunny Loft,"€1,596.88"\n'
    "HMGONE0001,Canceled by guest,Zoë Guest,,05/08/2026,07/08/2026,2,2026-03-02,Sunny Loft,€45.00\n"
)
SHORT = "loft,2026-01-05,2026-02-03,2026-02-06"

# For each layout: its kind, a file, and the rows that `nightrate read` prints for it.
SAMPLES = {
    "earnings": (
        "Airbnb earnings",
        EARNINGS,
        [
            "HMLONG0001,loft,2026-01-02,2026-03-04,2026-04-08,3500.0,confirmed,,EUR",
            f"HMSHORT001,{SHORT},300.0,confirmed,,EUR",
        ],
    ),
    "earnings without codes or gross": (
        "Airbnb earnings",
        "Date,Type,Start date,Nights,Listing,Currency,Amount,Host service fee,Cleaning fee\n"
        "02/05/2026,Reservation,02/03/2026,3,Sunny Loft,EUR,97,3,0\n"
        "02/04/2026,Reservation,02/03/2026,3,Sunny Loft,EUR,242.5,7.5,50\n",
        ["stay-loft-20260203-20260206,loft,,2026-02-03,2026-02-06,300.0,confirmed,,EUR"],
    ),
    "french earnings": (
        "Airbnb earnings",
        "Date,Type,Code de confirmation,Date de réservation,Date de début,Date de fin,Logement,Devise,Frais de ménage,"
        "Revenus bruts\n02/05/2026,Versement,,,,,,EUR,,\n"
        '02/04/2026,Réservation,HM1,01/05/2026,02/03/2026,02/06/2026,Sunny Loft,EUR,"50,00","350,50"\n',
        [f"HM1,{SHORT},300.5,confirmed,,EUR"],
    ),
    "german earnings": (
        "Airbnb earnings",
        "Datum,Typ,Bestätigungs-Code,Startdatum,Enddatum,Inserat,Betrag,Bruttoeinkünfte\n"
        "02/04/2026,Buchung,HM1,02/03/2026,02/06/2026,Sunny Loft,291,300\n",
        ["HM1,loft,,2026-02-03,2026-02-06,300.0,confirmed,,"],
    ),
    "reservations": (
        "Airbnb reservations",
        AIRBNB,
        [
            f"HMSHORT001,{SHORT},358.9,confirmed,,EUR",
            "HMNEXT0001,loft,2026-03-01,2026-07-01,2026-07-11,1596.88,confirmed,,EUR",
            "HMGONE0001,loft,2026-03-02,2026-08-05,2026-08-07,,cancelled,,EUR",
        ],
    ),
    "french reservations": (
        "Airbnb reservations",
        "Code de confirmation,Statut,Date de début,Date de fin,# des nuits,Réservée,Annonce,Revenus\n"
        'HM1,Ancien voyageur,03/02/2026,06/02/2026,3,2026-01-05,sunny  loft,"385,60 €"\n',
        [f"HM1,{SHORT},385.6,confirmed,,EUR"],
    ),
    "spanish reservations": (
        "Airbnb reservations",
        "Código de confirmación,Estado,Fecha de inicio,Fecha de finalización,N.º de noches,Reservada,"
        "Anuncio,Ganancias\n"
        "HM1,Confirmada,2/3/2026,2/6/2026,3,2026-01-05,Sunny Loft,AED 900.00\n"
        'HM2,Confirmada,2/3/2026,2/6/2026,3,2026-01-05,Ático,"¥36,000"\n',
        [f"HM1,{SHORT},900.0,confirmed,,AED", "HM2,Ático,2026-01-05,2026-02-03,2026-02-06,36000.0,confirmed,,"],
    ),
    "booking": (
        "Booking.com reservations",
        "Book number,Guest name(s),Check-in,Check-out,Booked on,Status,Rooms,Price,Unit type,Cancellation date\n"
        '41,Zoë Guest,2026-02-03,2026-02-06,2026-01-05 10:00:00,ok,2,600 EUR,"Sunny Loft, Twin",\n'
        "42,Zoë Guest,2026-02-03,2026-02-06,2026-01-05 11:00:00,cancelled_by_guest,1,"
        "126.6314 EUR,Sunny Loft,2026-01-09\n",
        [
            f"41,{SHORT},300.0,confirmed,,EUR",
            "41-2,Twin,2026-01-05,2026-02-03,2026-02-06,300.0,confirmed,,EUR",
            f"42,{SHORT},126.6314,cancelled,2026-01-09,EUR",
        ],
    ),
    "vrbo": (
        "Vrbo payouts",
        "Property ID,Reservation ID,Traveler Last Name,Booking Status,Check In,Check Out,Gross Booking Amount,"
        "Payout Currency\nloft,HA-1,Guest,Reserve,2026-02-03,2026-02-06,410.5,EUR\n",
        ["HA-1,loft,,2026-02-03,2026-02-06,410.5,confirmed,,EUR"],
    ),
    "guesty": (
        "Guesty reservations",
        "CHECK-IN,CHECK-OUT,CONFIRMATION CODE,LISTING'S NICKNAME,GUEST,CONFIRMATION DATE,ACCOMMODATION FARE,STATUS\n"
        "2026-02-03 03:00 PM,2026-02-06 11:00 AM,GY-1,Sunny Loft,Zoë Guest,2026-01-05 09:12 AM,300,confirmed\n"
        "2026-02-03 03:00 PM,2026-02-06 11:00 AM,,Sunny Loft,Zoë Guest,,300,inquiry\n",
        [f"GY-1,{SHORT},300.0,confirmed,,"],
    ),
    "hostaway": (
        "Hostaway reservations",
        "Reservation ID,Reservation status,Reservation date,Arrival date,Departure date,Listing name\n"
        + "".join(
            f"{number},{status},2026-01-05,2026-02-03,2026-02-06,Sunny Loft\n"
            for number, status in enumerate(
                ["new", "modified", "ownerStay", "inquiryPreapproved", "pending", "declined", "expired"], 41
            )
        ),
        [
            f"pms-hostaway-41,{SHORT},,confirmed,,",
            f"pms-hostaway-42,{SHORT},,confirmed,,",
            f"pms-hostaway-43,{SHORT},,blocked,,",
        ],
    ),
    "beds24": (
        "Beds24 bookings",
        "REF,Roomid,FirstNight,LastNight,Status,Price\n"
        "41,loft,2026-02-03,2026-02-05,Confirmed,300\n42,loft,2026-02-06,2026-02-06,Black,0\n",
        [
            "pms-beds24-41,loft,,2026-02-03,2026-02-06,300.0,confirmed,,",
            "pms-beds24-42,loft,,2026-02-06,2026-02-07,,blocked,,",
        ],
    ),
    "pricelabs": (
        "PriceLabs upload",
        "listing_id,start_date,end_date,booked_date,rental_revenue,currency,pl_status\n"
        "loft,2026-02-03,2026-02-06,2026-01-05,300,EUR,booked\n",
        [f"stay-loft-20260203-20260206-20260105,{SHORT},300.0,confirmed,,EUR"],
    ),
}


def event(uid, start, end, summary="Reserved", code=None):
    kind = "" if "T" in start else ";VALUE=DATE"
    link = f"Reservation URL: https://www.airbnb.com/hosting/reservations/de\r\n tails/{code}\\n" if code else ""
    return (
        f"BEGIN:VEVENT\r\nDTSTART{kind}:{start}\r\nDTEND{kind}:{end}\r\nUID:{uid}\r\nSUMMARY:{summary}\r\n"
        f"DESCRIPTION:{link}Zoë Guest\\, phone 0100\r\nEND:VEVENT\r\n"
    )


def calendar(*events, stamp=None, head=""):
    body = "".join(events).replace("UID:", f"DTSTAMP:{stamp}T050000Z\r\nUID:" if stamp else "UID:")
    return f"BEGIN:VCALENDAR\r\nPRODID:-//Example//EN\r\nVERSION:2.0\r\n{head}{body}END:VCALENDAR\r\n"


def fill(folder, files):
    for name, text in {"properties.csv": PROPERTIES, **files}.items():
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder
