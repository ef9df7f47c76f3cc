"""Show and read the form for a property's bounds, base price and details, and add, merge or remove a property."""

from collections.abc import Sequence
from zoneinfo import available_timezones

from babel.numbers import is_currency
from fastapi import APIRouter, Query, Response
from pydantic import TypeAdapter, ValidationError
from starlette.datastructures import FormData

from nightrate.infra.readers.channels.names import Names
from nightrate.infra.setup.editing.edits import Edit, IgnoreEdit, NameEdit, PropertiesEdit, cells_of
from nightrate.infra.setup.editing.properties_file import Cells
from nightrate.models.core.errors import Stale, UsageError
from nightrate.models.core.tables import PROPERTIES
from nightrate.models.history.first_properties import DEFAULT_CLUSTER
from nightrate.models.history.public_holidays import country_code
from nightrate.review.access import Posted
from nightrate.review.setup.changes import previewed
from nightrate.review.setup.rules import settings_link
from nightrate.review.setup.wording import COLUMN_LABELS, number
from nightrate.review.visit import Visit, number_in, property_in, text_in

router = APIRouter()

LONGEST_TEXT = 200
_NUMBERS = ("rooms", "min_price", "max_price", "base_price", "minimum_nights", "pin_base_price")
_RANGES = {"latitude": (-90, 90), "longitude": (-180, 180), "bedrooms": (0, 100), "accommodates": (1, 500)}
_RANGES |= {"cost_per_night": (0, 10**9), "cost_per_stay": (-(10**9), 10**9)}  # a fee can exceed a stay's cost
_LONG_STAY, _LONGEST_STAY = 31, 365  # nights: a longer minimum stay is questioned, and then refused
_NEEDED = ("cluster_id", "rooms", "currency", "min_price", "max_price")
_COLUMNS = [column for column in COLUMN_LABELS if column != "property_id"]
_CELLS: TypeAdapter[Cells] = TypeAdapter(Cells)


@router.get("/settings/property")
def property_form(visit: Visit, property_id: str = Query("", alias="id")) -> Response:
    """Show the form for a property, or without an id for a new one."""
    rows = visit.draft.properties()
    if not property_id:
        usual = {"rooms": 1.0, "cluster_id": DEFAULT_CLUSTER}
        for column in ("cluster_id", "currency", "country", "timezone"):
            if len(commonest := rows[column].mode()):
                usual[column] = commonest.iloc[0]
        return _form(visit, typed_cells(usual))
    if not property_in(visit.portfolio(), property_id)["editable"]:
        raise UsageError(f"{property_id!r} is in no properties file of the inbox. Change it where it comes from.")
    cells = cells_of(property_in(rows, property_id), _COLUMNS)
    return _form(visit, typed_cells(cells | {"property_id": property_id, "before": _CELLS.dump_json(cells).decode()}))


@router.post("/settings/property")
def preview_property(visit: Visit, form: Posted) -> Response:
    """Preview a changed property. A new one has no prices to compare, so it is saved at once."""
    if text_in(form, "action") == "edit":
        return _form(visit, form)
    property_id = text_in(form, "property_id")
    try:
        before = _CELLS.validate_json(text_in(form, "before")) if text_in(form, "before") else None
    except ValidationError:
        raise UsageError("The page sent a property that cannot be read. Open it again in Settings.") from None
    try:
        after = cells_in(form, before=before)
        if before is None:
            if not property_id or len(property_id) > LONGEST_TEXT or not property_id.isprintable():
                raise UsageError(f"Give the property an id of up to {LONGEST_TEXT} characters, on one line.")
            if property_id in set(visit.draft.properties()["property_id"]):
                raise UsageError(f"There is already a property {property_id!r}. Choose another id.")
            if doubts_about(after) and not form.get("sure"):
                return _form(visit, form, status=400, doubts=doubts_about(after))
            visit.save([PropertiesEdit(before={property_id: None}, after={property_id: filled(after)})])
            return visit.redirect(settings_link(property_id))
        changed = [column for column in after if after[column] != before.get(column)]
        if not changed:
            raise UsageError("Nothing differs from the property as it stands.")
        # Both bounds, so that two people's changes cannot cross them.
        changed += ["min_price", "max_price"] * bool({"min_price", "max_price"} & {*changed})
        old, new = ({property_id: {column: side.get(column) for column in changed}} for side in (before, after))
        doubts = [doubt for doubt in doubts_about(after) if doubt not in doubts_about(before)]
        return previewed(visit, [PropertiesEdit(before=old, after=new)], settings_link(property_id), form, doubts)
    except UsageError as error:
        return _form(visit, form, str(error), 409 if isinstance(error, Stale) else 400)


@router.post("/settings/property/remove")
def remove_property(visit: Visit, form: Posted) -> Response:
    """Remove a property. Its listings become those of the property `into`, or else are ignored from now on."""
    visit.state.back, draft = "/settings", visit.draft
    rows, property_id, into = draft.properties(), text_in(form, "property_id"), text_in(form, "into")
    cells = filled(cells_of(property_in(rows, property_id), PROPERTIES.names[1:]))
    if parts := rows["property_id"][rows["part_of"] == property_id].tolist():
        raise UsageError(f"{parts[0]} is part of {property_id}. Remove that first, or empty its part_of.")
    if text_in(form, "action") == "merge" and into in ("", property_id):
        raise UsageError("Choose another property to merge it into.")
    names, chosen = Names(draft.settings.listing_names, rows), draft.settings.listing_names
    called = dict.fromkeys(str(name) for name in (property_id, cells.get("name"), cells.get("listing_id")) if name)
    listings = [name for name in (*chosen, *called) if names.find(name) == property_id]
    edits: list[Edit] = [PropertiesEdit(before={property_id: cells}, after={property_id: None})]
    if text_in(form, "action") != "merge":
        ignored = [name for name in called if name in listings and name not in draft.settings.ignored_listings]
        edits += [IgnoreEdit(member=name, before=False, after=True) for name in ignored]
        visit.save(edits, f"Removed {property_id}, whose listings are no longer priced")
        return visit.redirect()
    property_in(rows, into)
    if "remote_id" in cells:
        raise UsageError(f"{property_id} is the one that your channel manager knows. Merge {into} into it instead.")
    edits += [
        NameEdit(setting="listing_names", name=name, before=chosen.get(name), after=into)
        for name in dict.fromkeys(listings)
    ]
    visit.save(edits, f"Merged {property_id} into {into}")
    return visit.redirect("/files?read=1")


def typed_cells(cells: dict) -> FormData:
    """Turn a property's values by column into form data, with floats as text and without the Nones."""
    spelt = {name: f"{value:.12g}" if isinstance(value, float) else value for name, value in cells.items()}
    return FormData([(name, value) for name, value in spelt.items() if value is not None])


def filled(cells: Cells) -> Cells:
    """Return the cells that are not empty."""
    return {column: value for column, value in cells.items() if value is not None}


def cells_in(form: FormData, before: Cells | None = None) -> Cells:
    """Parse a property's form into values by column, or raise `UsageError`. Untouched fields keep `before`'s values."""
    numbers = {column: number_in(form, column, COLUMN_LABELS[column]) for column in (*_NUMBERS, *_RANGES)}
    texts = {column: text_in(form, column) for column in _COLUMNS if column not in numbers}
    texts["currency"] = texts["currency"].upper()
    cells: Cells = {column: numbers[column] if column in numbers else texts[column] or None for column in _COLUMNS}
    for column in _NEEDED:
        if cells[column] is None:
            raise UsageError(f"Fill in “{COLUMN_LABELS[column]}”.")
    for column, text in texts.items():
        if len(text) > LONGEST_TEXT or not text.isprintable():
            raise UsageError(f"“{COLUMN_LABELS[column]}” may have up to {LONGEST_TEXT} characters, on one line.")
    if mistake := _mistake(numbers, texts):
        raise UsageError(mistake)
    was = typed_cells(before or {})
    untouched = {column for column in before or () if text_in(form, column) == text_in(was, column)}
    untouched |= {column for column in before or () if column not in form and column != "pin_base_price"}
    if before and bool(cells["pin_base_price"]) == bool(before.get("pin_base_price")):
        untouched.add("pin_base_price")
    return {column: (before or {}).get(column) if column in untouched else value for column, value in cells.items()}


def _mistake(numbers: dict[str, float | None], texts: dict[str, str]) -> str | None:
    """Say what is wrong with a property's values, or return None."""
    for column in _NUMBERS:
        if (value := numbers[column]) is not None and value <= 0:
            return f"“{COLUMN_LABELS[column]}” should be above 0."
        if value is not None and column in ("rooms", "minimum_nights") and not value.is_integer():
            return f"“{COLUMN_LABELS[column]}” should be a whole number."
    low, high, base = numbers["min_price"] or 0, numbers["max_price"] or 0, numbers["base_price"]
    if low > high:
        return "The minimum price is above the maximum. Swap them."
    if numbers["pin_base_price"] and not (base and low <= base <= high):
        return "To hold the base price, give one between the minimum and the maximum."
    if not is_currency(texts["currency"]):
        return f"{texts['currency']!r} is not a currency. Write its code, such as EUR or USD."
    if texts["country"] and country_code(texts["country"]) is None:
        return f"No holidays are known for {texts['country']!r}. Write a country like PT or Portugal, or none."
    if texts["timezone"] and texts["timezone"] not in available_timezones():
        return f"{texts['timezone']!r} is not a time zone. Write it like Europe/Lisbon."
    for column, (least, most) in (_RANGES | {"minimum_nights": (1, _LONGEST_STAY)}).items():
        if (value := numbers[column]) is not None and not least <= value <= most:
            return f"“{COLUMN_LABELS[column]}” is {number(value)}. It should be from {number(least)} to {most:,}."
    if (numbers["latitude"] is None) != (numbers["longitude"] is None):
        return "Give both the latitude and the longitude, or neither."
    return None


def doubts_about(cells: Cells) -> list[str]:
    """Return a question for a base price outside the property's bounds, and for a very long minimum stay."""
    low, high, base, nights = (
        float(cells.get(column) or 0) for column in ("min_price", "max_price", "base_price", "minimum_nights")
    )
    doubts = []
    if base and not low <= base <= high:
        bound = f"above the maximum, {number(high)}" if base > high else f"below the minimum, {number(low)}"
        doubts.append(
            f"The base price, {number(base)}, is {bound}, so many prices may stop at that bound. Is it meant?"
        )
    if nights > _LONG_STAY:
        doubts.append(f"A minimum stay of {number(nights)} nights turns away nearly every guest. Is it meant?")
    return doubts


def _form(
    visit: Visit, form: FormData, problem: str | None = None, status: int = 200, doubts: Sequence[str] = ()
) -> Response:
    """Render a property's form with these values, and any problem or questions about them."""
    known = text_in(form, "property_id") if text_in(form, "before") else ""
    rows = visit.draft.properties()
    others = rows[rows["property_id"] != known]
    return visit.render(
        "setup/property.html",
        status_code=status,
        form=form,
        problem=problem,
        doubts=doubts,
        labels=COLUMN_LABELS,
        others=dict(zip(others["property_id"], others["name"].fillna(others["property_id"]), strict=True)),
        back=settings_link(known),
    )
