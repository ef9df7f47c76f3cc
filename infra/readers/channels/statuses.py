"""Work out each row's status from the words in its status, type and source columns. Unknown words are never guessed.

The patterns must match a whole cell, in lower case and without accents, spaces or signs.
"""

import re
from collections.abc import Mapping

import pandas as pd

from nightrate.infra.readers.channels.fields import Columns
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.columns import FLAGS
from nightrate.infra.readers.parsing.headers import header_key
from nightrate.infra.readers.reading import Note
from nightrate.models.core.errors import DataError
from nightrate.models.core.tables import RESERVATION_STATUSES

NO_STAY, ADJUSTMENT = "ignored", "adjustment"

_CANCELLED = (
    r"(?:reservation|booking|guest|host)?cancell?ed.*|cancel|cancell?ation|noshow|annulee?(?:par.*)?"
    r"|(?:cancelad|anula[dt]|cancellat|annullat)[ao](?:(?:por|pel|da).*)?|(?:vo[mn].*|durch.*)?storniert(?:vo.*|durch.*)?"
    r"|storno|stornierung|geannuleerd(?:door.*)?|anulowan[aeo]|.*キャンセル(?:済み)?|zrusen[ao]|peruttu|avbokad|iptal(?:edildi)?"
    r"|отмен.*|已?取消|annuller[ae]t|kansellert|ακυρ.*|.*취소.*|(?:di)?batal(?:kan)?|otkazan[ao]|lemondva|(?:đa)?huy|ملغ."
)
_OWNER = (
    r"(?:home)?owners?(?:stay|guest|block(?:ed)?|booking|reservation|use|hold|portal|occupied)?|personaluse|ownuse"
    r"|(?:sejour)?proprietaire|propietario|proprietario|eigentumer|eigenbelegung|eigennutzung|eigenaar"
)
_BLOCK = (
    r"black(?:out)?|block(?:ed)?(?:off|dates?|booking|channel|period)?|closedperiod|maintenance(?:block)?|unavailable"
    r"|notavailable|outoforder|bloquee?|bloquead[ao]|bloqueo|bloccat[ao]|blockiert|gesperrt|geblokkeerd"
    r"|(?:on|inquiry|temporary)?hold|held|tentative|provisional|provisoire|option(?:al)?|vorlaufig"
)
_REQUEST = (
    r"[ie]nquir(?:y|ies|ed).*|(?:booking|reservation)?request(?:ed|tobook)?|quoted?|lead|(?:buchungs)?anfrage|angefragt"
    r"|demande(?:dereservation|dinformations?)?|solicitud(?:dereserva)?|consulta|richiesta|aanvraag"
)
_NEVER_BOOKED = (
    r"pending(?:approval|payment|confirmation|verification|request)?|(?:request)?(?:declined|denied|expired|withdrawn)"
    r"|rejected|closed|awaiting(?:payment|approval|confirmation)|unconfirmed|not(?:possible|accepted|confirmed)|timedout"
    r"|draft|abandoned|deleted|preapproved|enattente(?:depaiement)?|pendiente(?:depago)?|pendente|ausstehend|abgelehnt"
    r"|abgelaufen|refusee?|expiree?|(?:rechazad|caducad|recusad|expirad|rifiutat|scadut)[ao]|inattesa|afgewezen|verlopen"
)
_CONFIRMED = (
    r"confirm(?:ed|ee?|a[dt][ao])?|confermat[ao]|bestatigt|bevestigd|potwierdzona|確定(?:済み)?|ok(?:ay)?|new|modified|booked"
    r"|reserved?|gebucht|reservee|reservad[ao]|prenotat[ao]|geboekt|accepted|acceptee|aceptada|active|checked(?:in|out)"
    r"|inhouse|arrived|departed|stayed|poststay|completed?|paid(?:infull)?|(?:fully|partially)paid"
    r"|payout(?:pending|sent)|check(?:in|out)|upcoming|nieuw|neu|nueva|nouvelle|(?:finalizad|concluid|completad|pagad)[ao]"
    r"|terminee?|abgeschlossen|(?:in|uit)gecheckt|(?:ein|aus)gecheckt|potvrzen[ao]|vahvistettu|bekraftad|bekreftet|bekræftet"
    r"|onayland.|подтвержд.*|已(?:确认|入住|离店)|επιβεβαιω.*|(?:예약)?확정|dikonfirmasi|đaxacnhan|مؤكد.?"
)
# Airbnb shows a prompt in place of a confirmed stay's status.
_PROMPTS = (
    r"currentlyhosting|(?:past|current)guest|arriving(?:today|tomorrow|soon|in\d+days?)|checkingout(?:today|tomorrow)?"
    r"|checkout(?:today|tomorrow)|reviewguest(?:expiressoon)?|awaitingguestreview|tripchange(?:requested|sent|pending)"
    r"|ancienvoyageur|sejourencours|voyageuractuel|arrive(?:aujourdhui|demain|dans\d+jours?)|depart(?:aujourdhui|demain)"
    r"|enattenteducommentaire.*|laisse[rz]uncommentaire.*|evalue[rz]levoyageur.*"
    r"|(?:huesped|viajero|hospede)(?:anterior|actual|atual|antigo)|antiguo(?:huesped|viajero)|estanciaencurso"
    r"|(?:llega|chega)(?:hoy|manana|hoje|amanha|e[nm]\d+dias?)|(?:evalua|valora)al(?:huesped|viajero).*|avalieohospede.*"
    r"|(?:fruherer|ehemaliger|aktueller|vergangener)gast|gastbewerten.*|ankunft(?:heute|morgen|in\d+tagen)"
    r"|ospite(?:precedente|passato|attuale)|soggiornoincorso|recensiscilospite.*|(?:eerdere|vorige|huidige)gast"
    r"|過去のゲスト|ホスティング中"
)
_STAY_ROW = (
    r"reservation|reserva(?:cion|cao)?|reservierung|buchung|prenotazione|reservering|boeking|booking|予約|stay|guest"
    r"|guest(?:stay|booking)|rent(?:al)?"
)
_ADJUSTMENT = r"adjustment|refund|ajustement|regularisation|ajuste|anpassung|rettifica|aanpassing|調整金?"
# Transfers, taxes and claims for damage, which may repeat a stay's dates.
_NO_RENT = (
    r".*(?:payout|resolution|resolucion|resolucao|risoluzion|losung|passthrough|cohost|cohote|coanfitri|cogastgeber).*"
    r"|.*(?:fee|tax|taxes|deposit|credit|protection|gebuhr)|(?:frais|tarifa|taxa|impuesto|credit|commission).*|versement"
    r"|auszahlung|pago|cobro|pagamento|uitbetaling|doorloop.*|taxwithholding.*|cleaning"
)
KNOWN = (*RESERVATION_STATUSES, NO_STAY, ADJUSTMENT)
_SHOWN = 5  # words


def _compiled(**patterns: str) -> dict[str, re.Pattern[str]]:
    """Compile the regular expression for each status, with its non-ASCII words normalised as cells are."""
    # Kana lose their marks as Latin letters lose their accents.
    return {
        meaning: re.compile(re.sub(r"[^\x00-\x7f]+", lambda word: header_key(word[0]), pattern))
        for meaning, pattern in patterns.items()
    }


# The keywords are statuses, and the first that matches wins.
_CLOSED = f"{_OWNER}|{_BLOCK}"
STATUSES = _compiled(
    cancelled=_CANCELLED, blocked=_CLOSED, ignored=f"{_REQUEST}|{_NEVER_BOOKED}", confirmed=f"{_CONFIRMED}|{_PROMPTS}"
)
ROW_TYPES = _compiled(
    confirmed=_STAY_ROW, adjustment=_ADJUSTMENT, blocked=_CLOSED, ignored=f"{_REQUEST}|{_NO_RENT}", cancelled=_CANCELLED
)
SOURCES = _compiled(blocked=_CLOSED, ignored=_REQUEST)  # any other source is a channel
# Under "Type", a channel's name says that a guest booked.
CHANNELS = dict.fromkeys(["airbnb", "bookingcom", "vrbo", "homeaway", "expedia", "direct"], "confirmed")


def meaning(text: str, words: Mapping[str, re.Pattern[str]], own: Mapping[str, str] | None = None) -> str | None:
    """Return the reservation status that a cell's text means, by the lookup `own` or the patterns `words`, or None."""
    key = header_key(text[:100])
    return (own or {}).get(key) or next((found for found, pattern in words.items() if pattern.fullmatch(key)), None)


def source_field(position: int) -> str:
    """Return the field name for the column at this position that says where a booking came from."""
    return f"source {position}"


def of_rows(cells: pd.DataFrame, columns: Columns, name: str, options: ReadOptions) -> tuple[pd.Series, list[Note]]:
    """Return each exported row's reservation status, such as confirmed or cancelled, and notes on unknown words.

    A row with an unknown word keeps that word as its status, so that a later check sets it aside.
    """
    chosen = {header_key(word): status for word, status in options.status_names.items()}
    said = pd.Series("confirmed", index=cells.index, dtype="str")
    sources = [of_cells(cells[source_field(position)], SOURCES, chosen) for position in columns.sources]
    sources = [source.where(source.isin(["blocked", NO_STAY])) for source in sources]
    if "is_owner" in cells:
        sources.append(said.mask(cells["is_owner"].str.lower().map(FLAGS) == 1, "blocked"))
    cancelled = pd.Series(False, index=cells.index)
    if "is_cancelled" in cells:
        cancelled = cells["is_cancelled"].str.lower().map(FLAGS) == 1
    elif "status" not in cells and "cancelled_on" in cells:
        cancelled = cells["cancelled_on"].str.contains("[1-9]")
    read = {}
    for field, words, own in (("row_type", ROW_TYPES, CHANNELS), ("status", STATUSES, columns.layout.statuses)):
        if field in cells:
            read[field] = of_cells(cells[field], words, {**own, **chosen})
    if "row_type" in read:  # a row without dates is no stay, whatever it is called
        read["row_type"] = read["row_type"].mask(read["row_type"].isna() & (cells["check_in"] == ""), NO_STAY)
    if "status" in read and not columns.layout.marks and not (read["status"] == "confirmed").any():
        read["status"] = read["status"].mask(cells["status"] == "", "confirmed")  # the sheet marks only exceptions
    claims = [*read.values(), *sources, said.mask(cancelled, "cancelled")]
    for status in ("blocked", "cancelled", ADJUSTMENT, NO_STAY):  # each overrules those before it
        for claim in claims:
            said = said.mask(claim == status, status)
    notes = []
    for field, found in read.items():
        unknown = found.isna() & (said == "confirmed")
        said = said.mask(unknown, cells[field])
        if (words := cells[field][unknown & (cells[field] != "")]).size:
            notes.append(Note("unknown_word", _unknown_words_message(words, columns.title(field))))
            if field == "row_type" and not (found == "confirmed").any():
                raise DataError(f"{name} has no row of a known type of stay. {notes[-1].text}")
    return said, notes


def of_cells(
    written: pd.Series, words: Mapping[str, re.Pattern[str]], own: Mapping[str, str] | None = None
) -> pd.Series:
    """Map each cell's text to a reservation status by the lookup `own` or the patterns `words`, or else to NaN."""
    return written.map({text: meaning(text, words, own) for text in written.unique()}).astype("str")


def _unknown_words_message(words: pd.Series, header: str) -> str:
    """Write the message that lists a column's unknown status words, and says where to give their meaning."""
    distinct = [repr(word[:40]) for word in words.unique()]
    listed = ", ".join(distinct[:_SHOWN]) + ", and more" * (len(distinct) > _SHOWN)
    rows = f"row {words.index[0]}" + (f" and {len(words) - 1:,} more" if len(words) > 1 else "")
    return (
        f"Its column {header!r} has words that are not known, so their rows are not used: {listed} ({rows}). "
        "Say what each means under Files on the review page, or in the setting status_names."
    )
