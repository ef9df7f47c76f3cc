"""Store a person's answer to a conflict, a stop or a restore. The next push acts on it."""

from collections.abc import Collection

import sqlalchemy as sa

from nightrate.infra.connections.home import mark_confirmed, why_unconfirmed
from nightrate.infra.connections.outbound.ledger import mapped_properties
from nightrate.infra.connections.record import holds
from nightrate.infra.connections.record.accounts import register_accounts
from nightrate.infra.settings import Settings


def confirm_home(engine: sa.Engine, settings: Settings) -> bool:
    """Allow a restored or copied home folder to push prices again. Return False if it was allowed already."""
    accounts = register_accounts(engine, settings)
    if not why_unconfirmed(settings, has_accounts=True):
        return False
    for name in settings.pushing:
        for prop in mapped_properties(engine, settings, name, pushed=True):
            holds.place_hold(engine, accounts[name], prop.remote_id, holds.UNVERIFIED)
    mark_confirmed(settings.home)
    return True


def resume(engine: sa.Engine, settings: Settings, names: Collection[str]) -> int:
    """Let these channel managers be sent prices again after a safety stop, and return the number of stops lifted."""
    accounts = register_accounts(engine, settings)
    return sum(holds.lift_holds(engine, accounts[name], [holds.STOP]) for name in names)


def keep(engine: sa.Engine, settings: Settings, property_ids: Collection[str], choice: holds.Choice, by: str) -> int:
    """Record whether our prices or those edited in the channel manager win, and count the conflicts so answered.

    With no `property_ids`, the choice applies to every property.
    """
    accounts, answered = register_accounts(engine, settings), 0
    for name in settings.pushing:
        held = mapped_properties(engine, settings, name, pushed=True)
        chosen = [one.remote_id for one in held if not property_ids or one.property_id in property_ids]
        answered += holds.answer_conflicts(engine, accounts[name], chosen, choice, by)
    return answered
