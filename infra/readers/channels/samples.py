"""Describe a column by a sample of its cells and by hints in its header. The values decide, and hints break ties."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from nightrate.infra.readers.parsing.cells import unaccented
from nightrate.infra.readers.parsing.dates import possible_dates
from nightrate.infra.readers.parsing.numbers import possible_numbers

_ID = r"(?:\b(?:id|no|nr|n|num|ref|cod)\b|(?<!pa|qu)id$|num[bm]er|numero|code|codi[cg]|referen|番号)"
_BOOKING = r"(?:book|reserv|\bres\b|buch|prenot|boek|rezerw|予約)"
_ROOM = r"(?:room|unit|zimmer|chambre|habitaci|quarto|camer[ae]|kamer|pok[oi]|客室|部屋|ユニット)"
_NIGHT = r"(?:night|nuit|noche|noite|nacht|nott[ei]|\bnoc|泊)"
_PRICE = r"(?:price|rate|pre[ic][sio]|prix|prezzo|prijs|\bcena|tarif|valor|cost|amount|revenue)"
_STEMS = {
    "arrival": r"check ?in|arriv|anreise|ankunft|aankomst|llegada|entrada|chegada|ingreso|przyjazd|zameld|チェックイン"
    r"|first ?night|^(?:date )?in$",
    "departure": r"check ?out|depart|abreise|vertrek|salida|saida|partida|partenza|wyjazd|wymeld|チェックアウト"
    r"|^(?:date )?out$",
    "start": r"start|begin|debut|inicio|inizio|\bfrom\b|^(?:von|du|desde|dal|van)$|開始",
    "end": r"\bend|\bfi[nm]|termino|einddat|until|\bto\b|^(?:bis|au|hasta|al|tot)$|終了",
    "last night": r"last ?night",
    "booked": _BOOKING,
    "created": r"crea[tdc]|criac|erstellt|angelegt|gemaakt|confirm|order|entered",
    "cancelled": r"cancel|storn|an+ul|キャンセル",
    "other date": r"\bpa[iyg]|zahl|modif|updat|chang|birth|\bdob\b|nacim|nasc|naiss|geb[uo]+rt|invoice|factur|\bdue\b"
    r"|expir|status|export|review|deadline|free|deposit|clean",
    "nights": rf"{_NIGHT}|\blos\b|length|dura[tcz]|dauer|diarias|\bdays\b|\bdias\b|jours|\btage\b",
    "rooms": rf"^(?:rooms|units|zimmer|chambres|habitaciones|quartos|camere|kamers)$|客室数|^(?!.*(?:bed|bath|night))"
    rf"(?=.*(?:count|qty|(?:number|no) of|^num |aantal|anzahl|nombre d|cantidad)).*(?:{_ROOM}|accommodat)",
    "is cancelled": r"^(?:is ?)?(?:cancell?ed|storniert|annulee?|cancelad[ao])$",
    "is owner": r"^(?:is )?(?:owner(?: stay| booking| block)?|block|blocked)$",
    "status": r"status|statut|\bestado|\bstato|situac|ステータス|(?:booking|reservation) state",
    "type": r"^(?:(?:reservation|booking|stay|transaction|row) )?(?:type?|tipo|tipologia|kind)$",
    "source": r"source|channel|platt?e?a?form|portal|origin|orige[nm]|refer+er|listing site|category|guest type"
    r"|rate plan|[kc]ana+l|quelle|fuente|^via$",
    "channel code": rf"(?:channel|\bota\b|external|third party).*{_ID}",
    "code": rf"{_BOOKING}.*{_ID}|{_ID}.*{_BOOKING}|^{_BOOKING}\w*$|confirm|localizador|folio",
    "id": _ID,
    "listing": r"listing|propert|propri?[ei][td]|rental|apart|appart|\bapt|\bflat|house|home|villa|cottage|cabin|hotel"
    r"|ac+om+oda|unterkunft|objekt|wohnung|logement|heberg|an+on[cs]e|an+unci|inserat|aloja|allogg|imovel|struttura"
    r"|woning|^(?:unit|unidade?)(?: name)?$|リスティング",
    "room": _ROOM,
    "kind": r"typ|tipo|categ|\bart\b|タイプ",
    "guest": r"guest|booker|travell?er|gast|voyageur|huesped|hospede|ospite|client|customer|tenant|inquilino"
    "|ゲスト|氏名",
    "detail": r"adult|child|infant|person|\bpax\b|\bage\b|edad|idade|phone|\btel|mobil|mail|ad+res|zip|post|city|countr"
    r"|\bland\b|\bpa[iy]s\b|na[tc]ional|langu|agen[ct]|note|comment|remark|rating|score|review|year|month|week|lead"
    r"|advance|bed|bath|meal|method|card|invoice|passport|owner name|^name$",
    "rent": r"\brent\b|^base|miet|loyer|alquiler|aluguel|affitto|\bhuur"
    r"|(?:rental|room|accommodation) (?:amount|revenue|income|fare|fee|total|charge)",
    "nightly": rf"\badr\b|daily|diaria$|za dobe|{_PRICE}.*(?:{_NIGHT}|\bday\b|\bdia\b)|{_NIGHT}(?:ly)? ?{_PRICE}",
    "rate": r"rate$|^tarifa?$",
    "payout": r"payout|\bnet|liquid|earning|auszahl|^revenus$|ganancia|ganho|guadagn|einkunft|inkomst|owner"
    r"|\bpaid\b|repasse",
    "money": rf"{_PRICE}|tota+l|gross|brut|value|income|ingreso|montant|import[eo]|monto|betrag|bedrag|umsatz"
    "|料金|金額",
    "cleaning": r"clean|reinigung|menage|limpi?eza|pulizi|schoonmaak|清掃",
    "tax": r"\btax(?:es|e)?\b|\bvat\b|\biva\b|impuest|steuer",
    "pet": r"\bpets? fee|mascota|haustier|animaux",
    # "Total with fees" is no fee.
    "fee": r"^(?:(?!\b(?:in[ck]l|excl|with|before|after)).)*(?:(?<!room )(?<!rental )(?<!tion )fee|\btax|\bvat\b"
    r"|\biva\b|[ck]om+is|provis|deposit|[ck]aution|balance|\bdue\b|discount|descuento|rabatt|refund|extra|gebuhr|frais"
    r"|impuest|percent|exchange|cancel)",
}
DATE_HINTS = ("arrival", "departure", "start", "end", "last night", "booked", "created", "cancelled")
COUNTED = r"^(\d{1,3}) ?[^\d.,€$£]+$"  # such as "3 nights"
_GLANCE = 12  # cells: enough to rule out a type without parsing the whole column


@lru_cache(maxsize=4096)
def hints_in(header: str) -> frozenset[str]:
    """Return what a column's header suggests that it holds, such as "arrival" or "money", in several languages."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", unaccented(header[:200]).replace("#", " no ")).casefold()
    return frozenset(role for role, stems in _STEMS.items() if re.search(unaccented(stems), " ".join(words.split())))


@dataclass(eq=False)
class Sample:
    position: int
    title: str
    cells: list[str]  # of the same rows in every column. They may name guests.

    def __post_init__(self) -> None:
        """Count the filled cells. Under a header for nights, one such as "3 nights" is first reduced to its number."""
        if self.says("nights") and not self.says("money", "nightly"):
            self.cells = [re.sub(COUNTED, r"\1", cell) for cell in self.cells]
        self.filled = [cell for cell in self.cells if cell]
        self.distinct, self.is_full = len(set(self.filled)), len(self.filled) >= 0.7 * len(self.cells)

    def says(self, *roles: str) -> bool:
        """Return whether the column's header suggests any of these meanings, such as "arrival" or "money"."""
        return not hints_in(self.title).isdisjoint(roles)

    def mostly(self, test: Callable[[str], object], share: float = 0.5, first: int | None = None) -> bool:
        """Return whether more than that share of the filled cells pass the test."""
        return sum(bool(test(text)) for text in self.filled[:first]) > share * len(self.filled[:first])

    @cached_property
    def is_date(self) -> bool:
        """Return whether the sampled column holds dates, judging by its cells and its header.

        Unless the header suggests a date, a spreadsheet's count of days must lie in 2015 to 2031.
        """
        hinted = self.says(*DATE_HINTS) and not self.says("id", "money")
        recent = not hints_in(self.title) and self.mostly(re.compile(r"4[2-7]\d{3}").fullmatch, 0.99)
        dated = hinted or recent or self.mostly(lambda text: not re.fullmatch(r"\d+(?:[.,]\d+)?", text), first=_GLANCE)
        return dated and self.mostly(lambda text: any(possible_dates(text)), first=_GLANCE) if self.filled else hinted

    @cached_property
    def days(self) -> np.ndarray:
        """Return each cell as a day number, or NaN. Shape: 3 orders of day, month and year × rows."""
        days = [[day.toordinal() if day else np.nan for day in possible_dates(cell)] for cell in self.cells]
        return np.array(days, float).reshape(-1, 3).T

    @cached_property
    def is_number(self) -> bool:
        """Return whether the sampled column holds numbers, rather than dates or codes."""
        is_code = self.mostly(re.compile(r"[A-Za-z]+-?\d{3,}").fullmatch, 0.9, 50) and not self.says("money")  # R401
        parses = self.mostly(lambda text: not np.isnan(possible_numbers(text)[:2]).all(), 0.7, 50)
        return parses and not (self.is_date or is_code)

    @cached_property
    def numbers(self) -> np.ndarray:
        """Return each cell as a number, or NaN. 1.234 counts as thousands."""
        return np.array([np.fmax(*possible_numbers(cell)[:2]) for cell in self.cells], float)

    @cached_property
    def usual(self) -> float:
        """Return the median of the sampled column's positive numbers, or 0 if it has none."""
        return float(np.median(self.numbers[self.numbers > 0])) if self.is_number and (self.numbers > 0).any() else 0.0

    @property
    def is_count(self) -> bool:
        """Return whether the sampled column holds small whole numbers, such as nights or rooms."""
        return 0 < self.usual <= 366 and not (self.numbers % 1 > 0).any() and not self.is_written_as_money

    @cached_property
    def is_written_as_money(self) -> bool:
        """Return whether the sampled column holds numbers, over a quarter of them with a currency sign or cents."""
        return self.is_number and self.mostly(re.compile(r"[^\d\s.,+()-]|[.,](?!0$)\d\d?$").search, 0.25)

    @property
    def is_serial(self) -> bool:
        """Return whether the sampled column's numbers look like ids or years: too large or close to be prices."""
        if self.usual < 1000 or self.is_written_as_money:
            return False
        return self.usual > 1e8 or np.nanmax(self.numbers) - np.nanmin(self.numbers) < 0.05 * self.usual


def share(holds: np.ndarray, *values: np.ndarray) -> float:
    """Return the share of rows for which `holds` is true, among those that have all the values."""
    known = ~np.isnan(values).any(axis=0)
    return float(holds[known].mean()) if known.any() else 0.0


def equal(first: np.ndarray, second: np.ndarray) -> bool:
    """Return whether nine in ten rows hold the same amount, but for rounding."""
    return share(np.isclose(first, second, rtol=0.002), first, second) > 0.9


def split_dates(text: str) -> tuple[str, str] | None:
    """Split two dates in one cell, such as "03/02/2026 - 03/05/2026"."""
    parts = re.split(r"\s+(?:-|to|bis|au|al)\s+|\s*[\u2013\u2014→]\s*|(?<=[/.]\d{4})-", text)
    return (parts[0], parts[1]) if len(parts) == 2 else None


def growth(amounts: np.ndarray, nights: np.ndarray, listings: list[str] | None = None) -> tuple[float, float]:
    """Return the slope of log amount on log nights within listings, and the half-width of its 95% interval.

    The slope is near 1 for a stay's total and near 0 for a nightly rate. Too few stays give (0.5, infinity).
    """
    paid = (amounts > 0) & (nights > 0) & np.isfinite(amounts)
    _, groups, sizes = np.unique(np.array(listings or [""] * len(paid))[paid], return_inverse=True, return_counts=True)
    x, y = (logs - (np.bincount(groups, logs) / sizes)[groups] for logs in np.log([nights[paid], amounts[paid]]))
    if (freedom := paid.sum() - len(sizes) - 1) < 2 or x @ x < 1e-9:
        return growth(amounts, nights) if listings else (0.5, np.inf)
    slope = x @ y / (x @ x)
    return slope, (2 + 4 / freedom) * np.sqrt(((y - slope * x) ** 2).sum() / freedom / (x @ x))  # about Student's t


def overlap(starts: np.ndarray, nights: np.ndarray, listings: list[str] | None = None) -> float:
    """Return the share of stays that begin before an earlier stay of the same listing has ended."""
    taken_until: dict[str, float] = {}
    clashes = []
    for row in [row for row in np.argsort(starts) if nights[row] > 0]:
        listing = listings[row] if listings else ""
        clashes.append(starts[row] < taken_until.get(listing, 0))
        taken_until[listing] = max(taken_until.get(listing, 0), starts[row] + nights[row])
    return float(np.mean(clashes or [0]))
