"""What other systems call the columns of a list of stays, and what a column looks like."""

import re
from collections.abc import Callable, Mapping, Sequence

from nightrate.infra.readers.channels.fields import FIELDS
from nightrate.infra.readers.channels.translations import AIRBNB, AIRBNB_EARNED, AIRBNB_PAYMENTS, BOOKING
from nightrate.infra.readers.channels.words import ROW_TYPES, STATUSES, meaning
from nightrate.infra.readers.parsing.dates import possible_dates
from nightrate.infra.readers.parsing.headers import header_key

# For each field its tiers. A higher tier goes first, and two headers of one tier leave the field in doubt.
SYNONYMS: dict[str, tuple[str, ...]] = {
    "check_in": (
        f"{BOOKING['check_in']}|Check-in date|Checkin on|Arrival date|Arrive|Arrives|Date arrival|Date of arrival"
        "|Date in|First night|Anreisedatum|Ankunft|Date d'arrivée|Llegada|Fecha de llegada|Fecha de entrada|Chegada"
        "|Data de chegada|Data de entrada|Data de check-in|Data di arrivo|Data arrivo|Aankomstdatum|Przyjazd"
        "|チェックイン",
        f"{AIRBNB['check_in']}|Start|From|From date|Date from|Stay start|Von|Du|Desde|Dal",
    ),
    "check_out": (
        f"{BOOKING['check_out']}|Check-out date|Checkout on|Departure date|Depart|Departs|Date departure|Date out"
        "|Date of departure|Abreisedatum|Date de départ|Fecha de salida|Partida|Data de saída|Data de check-out"
        "|Data di partenza|Data partenza|Vertrekdatum|Wyjazd|チェックアウト",
        f"{AIRBNB['check_out']}|End|To|To date|Date to|Until|Stay end|Bis|Au|Hasta|Al",
    ),
    "last_night": ("Last night",),
    "stay_dates": ("Check In/Check Out|Stay dates|Arrival/Departure|Dates",),
    "nights": (
        f"{AIRBNB['nights']}|{BOOKING['nights']}|Number of nights|No. of nights|Num nights|Night count|Nights count"
        "|Total nights|Nights booked|Nights stay|Length of stay|LOS|Übernachtungen|Nuitées",
    ),
    "reservation_id": (
        "Reservation ID|Booking ID|Res ID",
        f"{AIRBNB['reservation_id']}|{BOOKING['reservation_id']}|Reservation code|Reservation no"
        "|Reservation #|Booking #"
        "|Booking number|Booking no|Booking code|Booking reference|Booking ref|Confirmation number|Confirmation"
        "|Numero prenotazione|Código de reserva|Localizador",
        "Reference|Reference number|Numéro de référence|Ref|Code|Id",
    ),
    "channel_code": (
        "Channel reservation ID|Channel booking ID|Channel confirmation code|Channel code|OTA reference|OTA booking ID"
        "|External ID|External reference|Third party confirmation number",
    ),
    "property_id": (
        f"{AIRBNB['property_id']}|{BOOKING['property_id']}|Listing name|Listing title|Listing nickname|Property|Rental"
        "|Rental name|Unit|Unit name|Room|Room name|Room type|Apartment|Apartment name|Flat|House|House name|Home|Villa"
        "|Cottage|Cabin|Accommodation|Accommodation name|Unterkunft|Objekt|Wohnung|Ferienwohnung|Appartement|Propriété"
        "|Propiedad|Apartamento|Habitación|Propriedade|Imóvel|Alojamento|Acomodação|Alloggio|Appartamento|Struttura"
        "|Accommodatie|Woning",
    ),
    "listing_number": ("Property ID|Listing ID|Listing number|Unit ID|Room ID|House ID|Apartment ID|Rental ID",),
    "booked_on": (
        f"{AIRBNB['booked_on']}|{BOOKING['booked_on']}|Booked date|Booked at|Date booked|Book date|Reservation date"
        "|Reserved on|Date of booking|Reservierungsdatum|Data prenotazione",
        "Created|Created on|Created at|Created date|Date created|Creation date|Confirmation date|Erstellt am|Angelegt"
        "|Date de création|Fecha de creación|Data de criação",
    ),
    "status": (
        "Reservation status|Booking status|Buchungsstatus|Statut de la réservation|Estado de la reserva"
        "|Status da reserva|Stato prenotazione|Stato della prenotazione",
        "Status|Statut|Estado|Stato|ステータス",
    ),
    "row_type": ("Reservation type|Booking type|Stay type|Transaction type|Row type", "Type|Typ|Tipo|Tipologia|Kind"),
    "is_cancelled": ("Cancelled|Canceled|Is cancelled|Is canceled|Storniert|Annulée|Cancelada",),
    "is_owner": ("Owner stay|Is owner stay|Is owner|Owner booking|Owner block|Is block|Is blocked|Blocked",),
    "cancelled_on": (
        f"{BOOKING['cancelled_on']}|Cancelled on|Canceled on|Cancelled at|Canceled at|Cancelled date|Canceled date"
        "|Date cancelled|Cancel date|Storniert am",
    ),
    "currency": (f"{AIRBNB['currency']}|Currency code|Waluta",),
    "amount": (
        "Net accommodation fare|Net rent",
        "Rent|Total rent|Rent amount|Rental amount|Rental revenue|Rental income|Room revenue|Accommodation fare"
        "|Accommodation revenue|Accommodation total|Accommodation amount|Room total|Room charges|Base amount"
        "|Base rate|Miete|Mietpreis|Loyer|Alquiler|Aluguel|Affitto|Huur|Huurprijs",
    ),
    "gross": (
        f"{AIRBNB_PAYMENTS['gross']}|{BOOKING['gross']}|Amount|Montant|Importe|Monto|Betrag|Valor|Importo|Bedrag|Total"
        "|Total price|Total amount|Total revenue|Total cost|Grand total|Revenue|Gross|Gross amount|Gross revenue"
        "|Booking value|Booking total|Gesamtpreis|Gesamtbetrag|Prix total|Montant total|Precio total|Importe total"
        "|Valor total|Totale|Prezzo totale|Totaal|Totaalprijs|Cena za pobyt",
    ),
    "nightly_rate": (
        "Nightly rate|Nightly price|Price per night|Rate per night|Average daily rate|Daily rate|ADR|Preis pro Nacht"
        "|Prix par nuit|Precio por noche|Prezzo per notte|Cena za dobę",
    ),
    "payout": (f"{AIRBNB_EARNED}|Payout|Total payout|Host payout|Net payout|Net amount|Net revenue|Auszahlung",),
    "cleaning_fee": (f"{AIRBNB_PAYMENTS['cleaning_fee']}|Cleaning|Cleaning fees|Cleaning fare|Endreinigung|Ménage",),
    "pet_fee": (AIRBNB_PAYMENTS["pet_fee"],),
}
# Any of these may say that a row is an owner's stay, a block or a request.
SOURCES = (
    "Source|Booking source|Reservation source|Channel|Channel name|Booking channel|Platform|Portal|Origin|Referrer"
    "|Referer|Listing site|Category|Guest type|Rate plan|Kanal|Quelle|Canal|Origen|Origem|Canale|Plateforme|Plataforma"
)
GUESTS = re.compile(r"guest|booker|travell?er|gast|voyageur|huesped|hospede|ospite|client|customer")

_MONEY = re.compile(
    r"price|amount|revenue|total|fare|^rent$|payout|earning|income|rate$|fees?$|cost|charge|discount|gross|^net$"
    r"|commission|preis|betrag|gebuhr|prix|montant|frais|precio|importe|monto|tarifa|valor|preco|prezzo|importo|bedrag"
    r"|prijs|kosten"
)
_STATUS = re.compile(r"status|statut$|cancell?ed$|(?:booking|reservation)state")
_LISTING = re.compile(r"listing|property|^units?|room|apartment|house|accommodation|rental|logement|unterkunft|alojam")
_NEITHER = re.compile(
    r"date|nights|guests|adults|children|method|currency|frequency|payoutid|year|address|city|bedroom"
)
_AMOUNT = re.compile(r"[^\d\s]{0,4} ?-?\d[\d.,' \xa0\u202f]*(?:[eE][+-]?\d+)?[^\d\s]{0,4}")
_SURELY_MONEY = re.compile(r"[€$£¥]|\d[.,]\d\d?(?: ?[A-Z]{3})?$|\d [A-Z]{3}$")
_FLAG = re.compile(r"(?i)[01tfyn]|true|false|yes|no|ja|nein|oui|non|wahr|falsch|vrai|faux")
_PAYMENT = re.compile(r"pay|paie|pag|zahlung|deposit|invoice|clean")


def mostly(values: Sequence[str], test: Callable[[str], object]) -> bool:
    return 2 * sum(map(bool, map(test, values))) > len(values)


def is_date(text: str) -> bool:
    return not text.replace(".", "", 1).isdecimal() and any(possible_dates(text))


def suits(field: str, values: Sequence[str]) -> bool:
    """Whether a column's first cells can be that field. "Arrival" may be a time of day, and "Type" a kind of flat."""
    tests: Mapping[str, Callable[[str], object]] = {
        "date": lambda text: any(possible_dates(text)),
        "number": _AMOUNT.fullmatch,
        "count": _AMOUNT.fullmatch,
        "flag": _FLAG.fullmatch,
    }
    if field == "row_type":
        return any(meaning(text, ROW_TYPES) == "confirmed" for text in values)
    if field == "stay_dates":
        return mostly(values, split_dates)
    if field in ("property_id", "listing_number") and values and mostly(values, _SURELY_MONEY.search):
        return False
    return not values or FIELDS[field] not in tests or mostly(values, tests[FIELDS[field]])


def split_dates(text: str) -> tuple[str, str] | None:
    """Two dates in one cell, such as "03/02/2026 - 03/05/2026"."""
    parts = re.split(r"\s+(?:-|to|bis|au|al)\s+|\s*[\u2013\u2014→]\s*|(?<=[/.]\d{4})-", text)
    return (parts[0], parts[1]) if len(parts) == 2 else None


def holds_statuses(header: str, values: Sequence[str]) -> bool:
    return not _PAYMENT.search(header_key(header)) and mostly(values, lambda text: meaning(text, STATUSES))


def holds_row_types(values: Sequence[str]) -> bool:
    # "Booking" alone is as likely to name a channel.
    stays = {header_key(text) for text in values if meaning(text, ROW_TYPES) == "confirmed"} - {"booking", "guest"}
    return bool(stays) and mostly(values, lambda text: meaning(text, ROW_TYPES))


def looks_like(header: str, values: Sequence[str], is_listing: Callable[[str], object]) -> str | None:
    """ "money", "a status" or "a listing", by a column's header or its first cells."""
    key = header_key(header)
    named = not _NEITHER.search(key)
    if (_STATUS.search(key) and not mostly(values, is_date)) or holds_statuses(header, values):
        return "a status"
    if (named and _MONEY.search(key) and suits("gross", values)) or mostly(values, _is_money):
        return "money"
    if (named and _LISTING.search(key)) or mostly(values, lambda text: not text.isdecimal() and is_listing(text)):
        return "a listing"
    return None


def _is_money(text: str) -> bool:
    return bool(_AMOUNT.fullmatch(text) and _SURELY_MONEY.search(text)) and not is_date(text)
