"""Carry out a page's decision once, and confirm it with a message from which it can be undone."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from threading import Lock
from typing import Self

from fastapi import Request, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel

from nightrate.infra.connections.push_process import start_push
from nightrate.infra.database.approval.deciding.acts import newest_entry_by
from nightrate.infra.database.engine import reading
from nightrate.infra.database.views.history import last_seen
from nightrate.review.rendering import engine_of, settings_of
from nightrate.review.sessions import MOST_SESSIONS, Session


class Receipt(str):
    """A flash message that knows its decision."""

    decision: int | None

    def __new__(cls, words: str, decision: int | None) -> Self:
        receipt = super().__new__(cls, words)
        receipt.decision = decision
        return receipt


@dataclass
class _LastForm:
    lock: Lock = field(default_factory=Lock)
    digest: int | None = None
    receipt: Receipt | None = None


_finding = Lock()


@lru_cache(maxsize=MOST_SESSIONS)
def _last_form(session_key: str) -> _LastForm:
    return _LastForm()


def carry_out(request: Request, session: Session, form: BaseModel, act: Callable[[], str]) -> Response:
    """Call `act`, which decides and says what it did, then start a push and redirect.

    A double press sends a form twice, and both get the first one's answer.
    """
    engine, digest = engine_of(request), hash(repr(form))
    with _finding:
        last = _last_form(session.key)
    with last.lock:
        before = last_seen(engine)
        if not (last.receipt and (last.digest, last.receipt.decision) == (digest, before)):
            words = act()
            with reading(engine) as connection:
                last.digest, last.receipt = (
                    digest,
                    Receipt(words, newest_entry_by(connection, session.user.name, before)),
                )
            start_push(settings_of(request))
        session.flash = last.receipt
    return RedirectResponse(request.state.back, 303)
