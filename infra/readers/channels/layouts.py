"""The exports of channels and property-management systems, as data. A new one is one more entry in LAYOUTS."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from nightrate.infra.readers.parsing.headers import header_key
from nightrate.models.core.tables import RESERVATIONS, Kind
from nightrate.models.history.channels import SYSTEM_ID, Grade

FIELDS: dict[str, Kind] = {
    **{column.name: column.kind for column in RESERVATIONS.columns},
    **{"row_type": "text", "paid_on": "date", "last_night": "date", "nights": "count", "rooms": "count"},
    # `amount` is the rent. Failing that it is `gross` less the fees, and `gross` is `payout` plus `service_fee`.
    **dict.fromkeys(["gross", "payout", "service_fee", "cleaning_fee", "pet_fee"], "number"),
}

# Patterns for a status in lower case, with spaces between its words. The first that is found decides.
NO_STAY = "no stay"
STATUSES = {
    "cancelled": r"cancel(?!l?ation request)|annul|anulad|storn|no ?show",
    "blocked": r"^(?:owner|black|block|maintenance|unavailable)",
    NO_STAY: r"^(?:[ie]nquir|pending|declined|denied|expired|request|closed|awaiting ?payment|unconfirmed|not possible"
    r"|en attente$|pendiente$|ausstehend|anfrage|abgelehnt|abgelaufen|refus|expir|rechazad|caducad)",
    "confirmed": r"^(?:confirm|ok$|new$|modified|booked|reserved|reserve$|accepted|active|checked|completed?$|paid)",
}
STAY_ROW = r"r[eé]servation|reserva|reservierung|buchung|prenotazione|reservering"


@dataclass(frozen=True)
class Layout:
    key: str
    kind: str
    grade: Grade
    marks: str  # headers, one of which must be there
    headers: Mapping[str, str]  # for each field its headers, the best first, with bars between them
    id_start: str = ""  # for serial numbers, which another system may use too
    date_order: str | None = None
    statuses: Mapping[str, str] = field(default_factory=dict)  # words of its own, which go before STATUSES
    other_status: str | None = None
    cancelled_keep_rent: bool = True
    imports_stays: bool = False  # a stay taken over from another system may bear the day of the import
    lacks: tuple[str, ...] = ()  # keys of LACKS

    def locate(self, cells: Sequence[str], column_names: Mapping[str, str]) -> dict[str, int]:
        """The position of each field among a header's cells. The user's own names go first."""
        keys = [header_key(cell) for cell in cells]
        chosen = {header_key(header): name for header, name in column_names.items() if name in FIELDS}
        positions = {chosen[key]: position for position, key in enumerate(keys) if key in chosen}
        for name, headers in self.headers.items():
            found = [key for key in _keys(headers) if key in keys and key not in chosen]
            if found:
                positions.setdefault(name, keys.index(found[0]))
        return positions


_AIRBNB = {
    "reservation_id": "Confirmation code|Code de confirmation|Código de confirmación|Bestätigungs-Code",
    "property_id": "Listing|Logement|Annonce|Anuncio|Alojamiento|Inserat",
    "booked_on": "Booking date|Booked|Date de réservation|Réservée|Reservada|Fecha de la reserva|Fecha de reserva"
    "|Buchungsdatum|Gebucht",
    "check_in": "Start date|Date de début|Fecha de inicio|Startdatum",
    "check_out": "End date|Date de fin|Fecha de finalización|Enddatum",
    "nights": "Nights|# of nights|Nuits|# des nuits|# de nuits|Nombre de nuits|Noches|N.º de noches|# de noches"
    "|Número de noches|Nächte|Anzahl der Nächte|# Nächte",
    "currency": "Currency|Devise|Moneda|Divisa|Währung",
}
_GROSS = "Gross earnings|Revenus bruts|Ingresos brutos|Ganancias brutas|Bruttoeinkünfte"
_EARNINGS = "Earnings|Revenus|Ganancias|Ingresos|Einkünfte|Verdienst"
_STATUS = "Status|Statut|Estado"
_CANCELLED_ON = "Cancellation date|Cancelled date|Cancelled on|Canceled at|Cancel time"

LAYOUTS = (
    Layout(
        "airbnb-earnings",
        "Airbnb earnings",
        Grade.PAID,
        marks=f"{_GROSS}|Paid out|Host fee|Host service fee|Service fee|Betrag|Montant|Importe|Type",
        headers={
            **_AIRBNB,
            "row_type": "Type|Tipo|Typ",
            "paid_on": "Date|Fecha|Datum",
            "gross": _GROSS,
            "payout": f"Amount|Montant|Importe|Monto|Betrag|{_EARNINGS}",
            "service_fee": "Service fee|Host service fee|Host fee|Frais de service|Comisión de servicio|Servicegebühr",
            "cleaning_fee": "Cleaning fee|Frais de ménage|Gastos de limpieza|Tarifa de limpieza|Reinigungsgebühr",
            "pet_fee": "Pet fee|Frais pour animaux|Frais pour les animaux|Tarifa por mascotas|Haustiergebühr",
        },
        date_order="mdy",
        lacks=("no_future_stays",),
    ),
    Layout(
        "airbnb-reservations",
        "Airbnb reservations",
        Grade.GROSS,
        marks=f"{_EARNINGS}|{_AIRBNB['reservation_id']}",
        headers={**_AIRBNB, "status": _STATUS, "gross": f"{_EARNINGS}|Betrag"},
        other_status="confirmed",  # the status is a prompt, such as "Arriving tomorrow" or "Review guest"
        cancelled_keep_rent=False,
    ),
    Layout(
        "booking",
        "Booking.com reservations",
        Grade.GROSS,
        marks="Book number|Unit type",
        headers={
            "reservation_id": "Book number|Reservation number",
            "property_id": "Unit type|Property name",
            "booked_on": "Booked on",
            "check_in": "Check-in|Arrival",
            "check_out": "Check-out|Departure",
            "nights": "Duration (nights)",
            "status": "Status",
            "rooms": "Rooms",
            "gross": "Price",
            "currency": "Currency",
            "cancelled_on": _CANCELLED_ON,
        },
    ),
    Layout(
        "vrbo",
        "Vrbo payouts",
        Grade.GROSS,
        marks="Gross Booking Amount|Payout Currency",
        headers={
            "reservation_id": "Reservation ID",
            "property_id": "Property ID",
            "check_in": "Check In",
            "check_out": "Check Out",
            "nights": "Nights",
            "status": "Booking Status",
            "gross": "Gross Booking Amount",
            "currency": "Payout Currency",
        },
    ),
    Layout(
        "guesty",
        "Guesty reservations",
        Grade.RENT,
        marks="Listing's nickname|Accommodation fare|Confirmation date|Confirmation code",
        headers={
            "reservation_id": "Confirmation code",
            "property_id": "Listing's nickname|Listing nickname|Listing|Listing's title",
            "booked_on": "Confirmation date|Creation date",
            "check_in": "Check-in|Check-in date",
            "check_out": "Check-out|Check-out date",
            "nights": "Number of nights|Nights",
            "status": "Status",
            "amount": "Accommodation fare",
            "gross": "Total payout",
            "cleaning_fee": "Cleaning fare",
            "currency": "Currency",
            "cancelled_on": _CANCELLED_ON,
        },
        imports_stays=True,
        lacks=("no_owner_stays",),
    ),
    Layout(
        "hostaway",
        "Hostaway reservations",
        Grade.RENT,
        marks="Reservation status|Reservation date|Listing name",
        headers={
            "reservation_id": "Reservation ID|Hostaway reservation ID",
            "property_id": "Listing name|Listing|Listing ID",
            "booked_on": "Reservation date",
            "check_in": "Arrival date|Check-in date",
            "check_out": "Departure date|Check-out date",
            "nights": "Nights|Number of nights",
            "status": "Reservation status|Status",
            "amount": "Base rate|Accommodation fare|Rental revenue",
            "gross": "Total price",
            "cleaning_fee": "Cleaning fee",
            "currency": "Currency",
            "cancelled_on": _CANCELLED_ON,
        },
        id_start=f"{SYSTEM_ID}hostaway-",
        imports_stays=True,
    ),
    Layout(
        "beds24",
        "Beds24 bookings",
        Grade.GROSS,
        marks="FirstNight",
        headers={
            "reservation_id": "Ref|BookId",
            "property_id": "Roomid|Room",
            "booked_on": "Time Entered|BookingTime|Booking date",
            "check_in": "FirstNight",
            "check_out": "CheckOut",
            "last_night": "LastNight",
            "status": "Status",
            "rooms": "RoomQty|Quantity",
            "gross": "Price",
            "currency": "Currency",
            "cancelled_on": _CANCELLED_ON,
        },
        id_start=f"{SYSTEM_ID}beds24-",
        statuses={"0": "cancelled", "1": "confirmed", "2": "confirmed", "3": NO_STAY, "4": "blocked", "5": NO_STAY},
        imports_stays=True,
    ),
    Layout(
        "pricelabs",
        "PriceLabs upload",
        Grade.RENT,
        marks="pl_status|rental_revenue",
        headers={
            "reservation_id": "reservation_id",
            "property_id": "listing_id",
            "booked_on": "booked_date|booking_date|booked_on|booked_time|booked_at",
            "check_in": "start_date|check_in",
            "check_out": "end_date|check_out",
            "nights": "no_of_days",
            "status": "pl_status|booking_status|status",
            "amount": "rental_revenue",
            "currency": "currency",
            "cancelled_on": _CANCELLED_ON,
        },
        statuses={"available": NO_STAY},
        imports_stays=True,
    ),
)

# Any other export, once the setting `column_names` has named its columns.
MAPPED = Layout(
    "mapped",
    "reservations with mapped columns",
    Grade.RENT,
    "",
    {name: name for name in (*RESERVATIONS.names, "nights")},
)


def layout_of(cells: Sequence[str], column_names: Mapping[str, str]) -> Layout | None:
    """The layout that explains most of a header."""
    keys = set(map(header_key, cells))
    marked = [layout for layout in LAYOUTS if keys.intersection(_keys(layout.marks))]
    located = [(layout, layout.locate(cells, column_names)) for layout in marked]
    # Two dates and a word as common as "Type" do not make a file an export.
    fitting = [(layout, at) for layout, at in located if _has_dates(at) and (len(at) > 3 or layout.id_start)]
    if keys.intersection(map(header_key, column_names)) and _has_dates(at := MAPPED.locate(cells, column_names)):
        fitting.append((MAPPED, at))
    return max(fitting, key=lambda fit: len(fit[1]))[0] if fitting else None


def known_headers(column_names: Mapping[str, str]) -> list[str]:
    listed = (header for layout in LAYOUTS for headers in layout.headers.values() for header in headers.split("|"))
    return [*listed, *column_names]


def _has_dates(positions: Mapping[str, int]) -> bool:
    return "check_in" in positions and not positions.keys().isdisjoint({"check_out", "last_night", "nights"})


def _keys(headers: str) -> list[str]:
    return [header_key(header) for header in headers.split("|")]
