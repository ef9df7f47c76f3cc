"""Word stems that hint at what a column holds. The values decide, and these break ties."""

import re
from functools import lru_cache

from nightrate.infra.readers.parsing.cells import unaccented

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


@lru_cache(maxsize=4096)
def hints_in(header: str) -> frozenset[str]:
    """Return the roles whose stems occur in the header, whatever its case, accents and way of joining words."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", unaccented(header[:200]).replace("#", " no ")).casefold()
    return frozenset(role for role, stems in _STEMS.items() if re.search(unaccented(stems), " ".join(words.split())))
