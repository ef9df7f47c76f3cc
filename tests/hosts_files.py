"""One host's invented stays, written in the layout of each system and language."""

import csv
import io
from datetime import date, timedelta
from typing import NamedTuple

PROPERTIES = (
    "property_id,cluster_id,rooms,currency,min_price,max_price,name,listing_id\n"
    "mill,town,1,EUR,40,900,Old Mill,7001\nbarn,town,1,EUR,40,900,Hay Barn,7002\n"
)


class Stay(NamedTuple):
    number: int
    listing: str
    start: date
    nights: int
    rent: float
    cancelled: bool = False

    @property
    def end(self):
        return self.start + timedelta(self.nights)

    def cells(self, words):
        mill, booked = self.listing == "Old Mill", self.start - timedelta(40 + self.number)
        days = {"start": self.start, "end": self.end, "booked": booked, "paid": self.start + timedelta(1)}
        gross = self.rent + 35
        fee = round(gross * 0.03, 2)
        money = {"rent": self.rent, "gross": gross, "fee": fee, "net": gross - fee, "list": self.rent + 20}
        return {
            **self._asdict(),
            **days,
            **{f"us_{name}": f"{day:%m/%d/%Y}" for name, day in days.items()},
            **{f"eu_{name}": f"{day:%d/%m/%Y}" for name, day in days.items()},
            **{name: f"{amount:.2f}" for name, amount in money.items()},
            "comma": f"{self.rent:.2f}".replace(".", ","),
            "last": self.end - timedelta(1),
            "code": f"HMQWERTY0{self.number}",
            "serial": 5100000000 + self.number,
            "unit": 7001 if mill else 7002,
            "status": words[self.cancelled and len(words) - 1],
            "cancelled_on": booked + timedelta(3) if self.cancelled else "",
        }


STAYS = (
    Stay(1, "Old Mill", date(2026, 5, 4), 3, 285.0),
    Stay(2, "Hay Barn", date(2026, 5, 6), 2, 240.5),
    Stay(3, "Old Mill", date(2026, 5, 15), 7, 651.0),
    Stay(4, "Hay Barn", date(2026, 5, 21), 4, 470.0, cancelled=True),
    Stay(5, "Hay Barn", date(2026, 6, 1), 5, 612.25),
)


class Form(NamedTuple):
    kind: str
    header: str
    row: str
    words: tuple[str, ...]  # for a stay, and if the file has such rows, for a cancelled one
    priced: bool = True

    def stays(self, stays=STAYS):
        return [stay for stay in stays if len(self.words) > 1 or not stay.cancelled]

    def grid(self, stays=STAYS):
        rows = [[cell.format(**stay.cells(self.words)) for cell in self.row.split(",")] for stay in self.stays(stays)]
        return [self.header.split(","), *rows]

    def text(self, stays=STAYS):
        return written(self.grid(stays))

    def expected(self, stays=STAYS):
        return sorted(
            (
                {"Old Mill": "mill", "Hay Barn": "barn"}[stay.listing],
                stay.start,
                stay.end,
                stay.rent if self.priced and not stay.cancelled else None,
                "cancelled" if stay.cancelled else "confirmed",
            )
            for stay in self.stays(stays)
        )


def written(grid):
    file = io.StringIO()
    csv.writer(file, lineterminator="\n").writerows(grid)
    return file.getvalue()


def as_stays(rows):
    """In the form of `Form.expected`."""
    amounts = (
        rows["amount"].round(2).astype(object).where(rows["amount"].notna() & (rows["status"] != "cancelled"), None)
    )
    columns = (rows["property_id"], rows["check_in"].dt.date, rows["check_out"].dt.date, amounts, rows["status"])
    return sorted(zip(*columns, strict=True), key=lambda stay: (*map(str, stay[:3]), stay[4]))


def _earnings(header, word):
    row = "{us_paid},{status},{code},{us_booked},{us_start},{us_end},{nights},Ann Guest,{listing},EUR,"
    row += "{net},,{fee},35,{gross},2026"
    return Form("Airbnb earnings", header, row, (word,))


def _booking(header):
    row = "{serial},Ann Guest,{start},{end},{booked} 09:30:00,{status},1,{rent} EUR,{fee} EUR,{listing},"
    row += "{nights},{cancelled_on}"
    return Form("Booking.com reservations", header, row, ("ok", "cancelled_by_guest"))


_HISTORY = "{code},{status},Ann Guest,{eu_start},{eu_end},{nights},{booked},{listing},{comma} €"

FORMS = {
    "airbnb": _earnings(
        "Date,Type,Confirmation code,Booking date,Start date,End date,Nights,Guest,Listing,Currency,Amount,Paid out,"
        "Service fee,Cleaning fee,Gross earnings,Earnings year",
        "Reservation",
    ),
    "airbnb es-419": _earnings(
        "Fecha,Tipo,Código de confirmación,Fecha de la reservación,Fecha de inicio,Fecha de finalización,Noches,"
        "Huésped,Espacio,Moneda,Monto,Ingresos recibidos,Tarifa de servicio,Tarifa de limpieza,Ingresos brutos,"
        "Año de ingresos",
        "Reservación",
    ),
    "airbnb pt": _earnings(
        "Data,Tipo,Código de Confirmação,Data da reserva,Data de início,Data de término,Noites,Hóspede,Anúncio,Moeda,"
        "Valor,Pago,Taxa de serviço,Taxa de limpeza,Ganhos brutos,Ganhos do ano",
        "Reserva",
    ),
    "airbnb de": _earnings(
        "Datum,Typ,Bestätigungs-Code,Buchungsdatum,Startdatum,Enddatum,Nächte,Gast,Inserat,Währung,Betrag,Ausgezahlt,"
        "Servicegebühr,Reinigungsgebühr,Bruttoeinkünfte,Ertragsjahr",
        "Buchung",
    ),
    "airbnb it": _earnings(
        "Data,Tipo,Codice di Conferma,Data di prenotazione,Data di inizio,Data di fine,Notti,Ospite,Annuncio,Valuta,"
        "Importo,Pagato,Costi del servizio,Spese di pulizia,Guadagni lordi,Annualità guadagni",
        "Prenotazione",
    ),
    "airbnb nl": _earnings(
        "Datum,Type,Bevestigingscode,Boekingsdatum,Begindatum,Einddatum,Nachten,Gast,Advertentie,Valuta,Bedrag,"
        "Uitbetaald,Servicekosten,Schoonmaakkosten,Bruto-inkomsten,Inkomstenjaar",
        "Boeking",
    ),
    "airbnb history fr": Form(
        "Airbnb reservations",
        "Code de confirmation,Statut,Nom du voyageur,Date de début,Date de fin,# des nuits,Réservée,Annonce,Revenus",
        _HISTORY,
        ("Ancien voyageur", "Annulée par le voyageur"),
    ),
    "airbnb history ja": Form(
        "Airbnb reservations",
        "確認コード,ステータス,ゲスト名,開始日,終了日,宿泊日数,予約済み,リスティング,収入",
        _HISTORY,
        ("過去のゲスト", "ゲストによりキャンセル済み"),
    ),
    "booking": _booking(
        "Book number,Booked by,Check-in,Check-out,Booked on,Status,Rooms,Price,Commission amount,Unit type,"
        "Duration (nights),Cancellation date"
    ),
    "booking de": _booking(
        "Buchungsnummer,Gebucht von,Anreise,Abreise,Gebucht am,Status,Zimmer,Preis,Kommissionsbetrag,"
        "Art der Wohneinheit,Aufenthaltsdauer (Nächte),Stornierungsdatum"
    ),
    "booking es": _booking(
        "Número de reserva,Reservado por,Entrada,Salida,Fecha de reserva,Estado,Habitaciones,Precio,"
        "Importe de la comisión,Tipo de unidad,Duración (noches),Fecha de cancelación"
    ),
    "booking statement": Form(
        "Booking.com reservations",
        "Reservation number,Booked on,Arrival,Departure,Rooms,Original amount,Final amount,Commission amount,Status,"
        "Currency,Property name",
        "{serial},{booked}T10:02:17,{start},{end},1,{list},{rent},{fee},{status},EUR,{listing}",
        ("OK", "CANCELLED"),
    ),
    "booking payouts": Form(
        "Booking.com payouts",
        "Type/Transaction type,Statement Descriptor,Reference number,Check-in date,Check-out date,Reservation status,"
        "Rooms,Property ID,Property name,Gross amount,Commission,Transaction currency,Payable amount,Payout date",
        "{status},x{number},{serial},{start},{end},Okay,1,88{unit},{listing},{rent},-{fee},EUR,{net},{end}",
        ("Reservation",),
    ),
    "guesty": Form(
        "Guesty reservations",
        "CHECK-IN,CHECK-OUT,CONFIRMATION CODE,LISTING,STATUS,CHANNEL RESERVATION ID,SOURCE,TOTAL PAYOUT,"
        "ACCOMMODATION FARE,NET ACCOMMODATION FARE,CURRENCY",
        "{start} 3:00 PM,{end} 9:00 AM,BC-x{number},{listing},{status},{serial},Booking.com,{gross},{list},{rent},EUR",
        ("confirmed", "canceled"),
    ),
    "hostaway": Form(
        "Hostaway reservations",
        "Reservation ID,Reservation status,Reservation date,Arrival date,Departure date,Listing name,Base rate",
        "{number},{status},{booked},{start},{end},{listing},{rent}",
        ("new", "cancelled"),
    ),
    "beds24": Form(
        "Beds24 bookings",
        "REF,Roomid,FirstNight,LastNight,Status,Price",
        "{number},{unit},{start},{last},{status},{rent}",
        ("Confirmed", "Cancelled"),
    ),
    "lodgify": Form(
        "Lodgify bookings",
        "Id,Type,Source,SourceText,DateArrival,DateDeparture,Nights,HouseName,House_Id,DateCreated,TotalAmount,Currency,"
        "Status,RoomRatesTotal,PromotionsTotal,FeesTotal,AmountPaid",
        "90{number},Booking,Airbnb,{code},{start},{end},{nights},{listing},{unit},{booked} 18:05,{gross},EUR,{status},"
        "{list},-20,35,0",
        ("Booked",),
    ),
    "pricelabs upload": Form(
        "PriceLabs upload",
        "listing_id,start_date,end_date,booked_date,rental_revenue,currency,pl_status",
        "{unit},{start},{end},{booked},{rent},EUR,{status}",
        ("booked", "cancelled"),
    ),
    "pricelabs report": Form(
        "PriceLabs bookings report",
        "Listing Name,Check-in Date,Check-out Date,Booked Date,Average Daily Rate,Rental Revenue,Total Revenue,"
        "Currency,Booking Source,Booking Status",
        "{listing},{start},{end},{booked},99.0,{rent},{gross},EUR,Airbnb,{status}",
        ("Booked", "Cancelled"),
    ),
    "vrbo payouts": Form(
        "Vrbo payouts",
        "Property ID,Reservation ID,Booking Status,Check In,Check Out,Gross Booking Amount,Payout Currency",
        "{unit},HA-QWE00{number},{status},{start},{end},{rent},EUR",
        ("Reserve", "Cancel"),
    ),
    "vrbo reservations": Form(
        "Vrbo reservations",
        "Reservation ID,Listing Number,Property Name,Created On,Inquirer,Check-in,Check-out,Nights Stay,Status,Source",
        "HA-QWE00{number},{unit},{listing},{booked},Ann Guest,{start},{end},{nights},{status},VRBO",
        ("Booked", "Cancelled"),
        priced=False,
    ),
    "vrbo payments": Form(
        "Vrbo payment data",
        "Reservation ID,Check In/Check Out,Number of Nights,Payment Date,Payment Type,Property ID,Guest Payment,"
        "Your Revenue,Payable To You,Currency",
        "HA-QWE00{number},{us_start} - {us_end},{nights},{us_paid},{status},{unit},{rent},{rent},{net},EUR",
        ("Rent",),
    ),
    "unknown system": Form(
        "reservations of an unknown system",
        "Booking ID,Guest,Apartment,Arrival,Departure,Created,Portal,Total price,Cleaning fee,Booking status",
        "B{number},Ann Guest,{listing},{eu_start},{eu_end},{eu_booked},Website,{gross},35,{status}",
        ("Confirmed", "Canceled"),
    ),
}
