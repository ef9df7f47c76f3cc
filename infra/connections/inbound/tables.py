"""Turn an account's copy into input files: under the properties' ids, on their dates, and without any mark-up."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from nightrate.infra.connections.inbound.copies import Copy, load_copy
from nightrate.infra.connections.inbound.on_sale import rates_on_sale
from nightrate.infra.connections.record.markups import OWN, shares_at
from nightrate.infra.database.approval.decided import read_decided
from nightrate.infra.database.engine import opened_database, reading
from nightrate.infra.readers.frames import generated_file
from nightrate.infra.readers.inbox import InboxFile
from nightrate.infra.readers.parsing.dates import zone_named
from nightrate.infra.settings import Settings
from nightrate.models.core.findings import Effect, Finding
from nightrate.models.core.tables import DECISIONS, PROPERTIES, RATES, RESERVATIONS, SOURCE_FILE, SOURCE_ROW
from nightrate.models.history.channels import OTHER_ID, SYSTEM_ID, Grade
from nightrate.models.rules.rounding import without_markup

_DAY = 86_400  # seconds
_ONE_NIGHT = pd.Timedelta(days=1)
_MOST_UNITS = 500  # of one booking


def pulled_files(settings: Settings, properties: pd.DataFrame) -> tuple[list[InboxFile], list[Finding]]:
    """Return these properties' last channel manager downloads as input files, and findings on wrong `remote_id`s."""
    mapped = properties.dropna(subset=["property_id", "remote_id"]).sort_values("property_id")
    mapped = mapped.assign(connection=mapped["connection"].fillna(settings.sole_connection or ""))
    unconnected = mapped[~mapped["connection"].isin(list(settings.connections))]
    cure = f"Name one of {', '.join(settings.connections)}"
    files, findings = [], _bad_mapping(unconnected, "its connection is not in the settings", cure)
    for name in settings.connections:
        copy, own = load_copy(settings, name), mapped[mapped["connection"] == name]
        if copy.pulled_at is None:
            continue
        currencies = pd.Series({listing.remote_id: listing.currency for listing in copy.listings}, dtype="str")
        theirs, twice = own["remote_id"].map(currencies), own.duplicated("remote_id")
        foreign = theirs.notna() & (theirs != own["currency"].str.strip().str.upper())
        unknown = ~own["remote_id"].isin(currencies.index)
        findings += [
            *_bad_mapping(own[unknown], f"{name} has no listing with its remote_id", "nightrate init lists them"),
            *_bad_mapping(own[twice], "another property has its remote_id, and gets the stays", "Give each its own"),
            *_bad_mapping(own[foreign], f"its listing in {name} has another currency", "Give both the same"),
            *_missing_part_of(own, copy),
        ]
        if own.empty:
            message = f"No property has a remote_id in the connection {name}. Run nightrate init to see what to add."
            findings.append(Finding("bad_mapping", Effect.NOTED, message, PROPERTIES.name, subject=name))
        own = own.assign(own_currency=~foreign)[~twice].set_index("remote_id")
        with opened_database(settings) as engine, reading(engine) as database:
            decisions = read_decided(database, own["property_id"].tolist()) if len(own) else None
        files += account_files(settings, name, copy, own, decisions)
    return files, findings


def account_files(
    settings: Settings, name: str, copy: Copy, properties: pd.DataFrame, decisions: pd.DataFrame | None = None
) -> list[InboxFile]:
    """Convert a channel manager's download to four input files: stays, blocks, host's rates and decided prices.

    `properties` has `property_id`, `timezone` and `own_currency`, by remote_id. `decisions` are those properties'.
    The files are named after the account, so that a renamed connection goes on replacing its own rows.
    """
    currencies = pd.Series({listing.remote_id: listing.currency for listing in copy.listings}, dtype="str")
    known = properties[["property_id", "timezone", "own_currency"]].assign(present_currency=currencies)
    stays, blocks, rates = (
        rows.join(known, on="remote_id", how="inner").rename_axis(None)
        for rows in (copy.stays, copy.blocks, copy.rates)
    )
    rates = rates[rates["own_currency"] & (rates["currency"] == rates["present_currency"])]
    account, pulled_on = copy.account, pd.Timestamp(copy.pulled_at or 0, unit="s").normalize().as_unit("us")
    stays = _reservations(settings, name, copy, stays)
    markup = shares_at(copy.markups, OWN, rates["seen_at"], settings.connections[name].markup)
    seen = rates.assign(
        listed_on=_local_dates(rates["seen_at"], rates["timezone"], settings.timezone),
        read_on=_local_dates(rates["seen_at"].clip(lower=copy.pulled_at), rates["timezone"], settings.timezone),
        price=without_markup(rates["price"], markup),
    )
    hosts, decided = rates_on_sale(seen.sort_index(), DECISIONS.empty() if decisions is None else decisions)
    # Withdrawing drops what earlier versions of a file said: an amount in a currency that the listing has left,
    # and a price that has turned out to be ours, or another listing's.
    stale, mapped = tuple(stays["reservation_id"][stays["old_currency"]]), tuple(known["property_id"])
    prefix, origin = f"connections/{account}/", f":connection-{account}"
    return [
        generated_file(prefix + "stays", RESERVATIONS, stays, origin=Grade.RENT + origin, withdrawn=stale),
        # As a feed, so that a block that was lifted leaves the stored rows too.
        generated_file(prefix + "blocks", RESERVATIONS, _block_runs(blocks), origin=Grade.FEED + origin, day=pulled_on),
        generated_file(prefix + "rates", RATES, hosts, withdrawn=mapped),
        generated_file(prefix + "sent", RATES, decided, withdrawn=mapped),
    ]


def _reservations(settings: Settings, name: str, copy: Copy, stays: pd.DataFrame) -> pd.DataFrame:
    """Convert an account's stays to rows of `reservations`, one for each unit, with the rent less all mark-ups."""
    system_id = f"{SYSTEM_ID}{settings.connections[name].system}-" + stays["stay_id"]
    code = stays["code"].mask(stays["code"].duplicated())  # the rooms of one booking share its code
    booked_on = _local_dates(stays["booked_at"], stays["timezone"], settings.timezone)
    rent = stays["rent"].where(
        (stays["status"] == "confirmed") | ((stays["status"] == "cancelled") & (stays["rent"] > 0))
    )
    rent = without_markup(rent, shares_at(copy.markups, OWN, stays["booked_at"], settings.connections[name].markup))
    for scope, booked_at in stays.groupby(["remote_id", "channel"])["booked_at"]:
        rent[booked_at.index] = without_markup(rent[booked_at.index], shares_at(copy.markups, scope, booked_at))
    # The vendor vouches for the listing's present currency, so another one is an earlier one, and no misreading.
    old_currency = stays["own_currency"] & stays["currency"].notna() & stays["currency"].ne(stays["present_currency"])
    units = stays["units"].clip(upper=_MOST_UNITS)
    rows = stays.assign(
        reservation_id=code.fillna(system_id),
        booked_on=booked_on.mask(booked_on > stays["check_out"]),  # that is the day of an import
        cancelled_on=_local_dates(stays["cancelled_at"], stays["timezone"], settings.timezone),
        amount=rent.mask(old_currency) / units,
        old_currency=old_currency,
        **{OTHER_ID: system_id.where(code.notna())},
    )
    rows = rows.loc[rows.index.repeat(units)]
    unit = rows.groupby(level=0).cumcount().to_numpy() + 1
    suffix = pd.Series(unit, index=rows.index).astype("str").radd("-").where(unit > 1, "").array
    return rows.assign(**{column: rows[column] + suffix for column in ("reservation_id", OTHER_ID)})


def _block_runs(nights: pd.DataFrame) -> pd.DataFrame:
    """Convert blocked nights to rows of `reservations`, one for each unit and unbroken run of nights."""
    nights = nights.loc[nights.index.repeat(nights["units"].clip(upper=_MOST_UNITS))]
    nights = nights.assign(unit=nights.groupby(level=0).cumcount().to_numpy() + 1, sold=nights["sold"].to_numpy() == 1)
    nights = nights.sort_values(["property_id", "unit", "sold", "stay_date"], ignore_index=True)
    starts = nights.groupby(["property_id", "unit", "sold"])["stay_date"].diff() != _ONE_NIGHT
    runs = nights[starts].assign(check_out=nights.groupby(starts.cumsum())["stay_date"].max().to_numpy() + _ONE_NIGHT)
    day = runs["stay_date"].dt.strftime("-%Y%m%d-").astype("str")
    ids = "block-" + runs["property_id"] + day + runs["unit"].astype("str")
    return runs.assign(
        reservation_id=ids, check_in=runs["stay_date"], status=np.where(runs["sold"], "confirmed", "blocked")
    )


def _local_dates(moments: pd.Series, zones: pd.Series, usual_zone: str) -> pd.Series:
    """Return the local date of each Unix time. Midnight in UTC to the second is a date that came without a time."""
    in_utc = pd.to_datetime(moments, unit="s", utc=True, errors="coerce")
    dates = in_utc.dt.tz_localize(None).dt.normalize().dt.as_unit("us")
    zones = zones.fillna(usual_zone)
    for zone in zones.unique():
        known = zone_named(zone) or ZoneInfo(usual_zone)  # the input suite reports an unknown zone
        there = (zones == zone) & (moments % _DAY != 0)
        dates[there] = in_utc[there].dt.tz_convert(known).dt.tz_localize(None).dt.normalize().dt.as_unit("us")
    return dates


def _bad_mapping(properties: pd.DataFrame, cause: str, cure: str) -> list[Finding]:
    """Return one finding that these properties cannot be pushed to a channel manager, or none if there are none."""
    if properties.empty:
        return []
    first, more = properties.iloc[0], len(properties) - 1
    message = (
        f"{first[SOURCE_FILE]}, row {first[SOURCE_ROW]}: {first['property_id']} cannot be pushed, because {cause}. "
        f"{cure}.{f' The same goes for {more:,} more.' if more else ''}"
    )
    return [Finding("bad_mapping", Effect.NOTED, message, PROPERTIES.name, rows=len(properties), subject=cause)]


def _missing_part_of(properties: pd.DataFrame, copy: Copy) -> list[Finding]:
    """Return a finding if the channel manager has a listing as a room of another, but its `part_of` is empty."""
    ids = dict(zip(properties["remote_id"], properties["property_id"], strict=True))
    loose = set(properties.loc[properties["part_of"].isna(), "remote_id"])
    pairs = [
        f"{ids[listing.remote_id]} is part of {ids[listing.part_of]}"
        for listing in copy.listings
        if listing.remote_id in loose and listing.part_of in ids
    ]
    if not pairs:
        return []
    message = f"In your channel manager, {', and '.join(pairs[:5])}. Set part_of in properties to say so."
    return [Finding("bad_mapping", Effect.NOTED, message, PROPERTIES.name, rows=len(pairs), subject="part_of")]
