"""Push again, for as long as the page runs, while nights have failed or have not shown yet."""

import logging
import threading
from collections.abc import Callable

import sqlalchemy as sa

from nightrate.infra.connections import turns
from nightrate.infra.connections.state import UNCONFIRMED, push_state
from nightrate.infra.settings import Settings
from nightrate.infra.system import clock

FIRST_PAUSE, LONGEST_PAUSE = 20, 3600  # seconds. The pause doubles while the retries change nothing.

logger = logging.getLogger(__name__)


class PushRetries:
    """Starts a push when one is due. `settings` gives them as they are at each look.

    `has_repriced` says whether the page has started a run, whose rules may have approved prices.
    """

    def __init__(
        self, engine: sa.Engine, settings: Callable[[], Settings], has_repriced: Callable[[], bool] = bool
    ) -> None:
        self._has_repriced = has_repriced
        self._engine, self._settings, self._ended = engine, settings, threading.Event()
        self._pause, self._since, self._summary = FIRST_PAUSE, 0.0, ""

    def start(self) -> None:
        """Look every ten seconds in a background thread, until `stop` is called."""
        threading.Thread(target=self._follow, daemon=True).start()

    def stop(self) -> None:
        self._ended.set()

    def look(self) -> bool:
        """Start a push if one is needed and its pause is over, and say whether it did."""
        settings = self._settings()
        if not settings.pushing or turns.is_pushing(settings.home):
            self._since = clock.seconds()
            return False
        state = push_state(self._engine, settings)
        if state is None or any(blocker.kind == UNCONFIRMED for blocker in state.blockers):
            return False
        # A decision that was made at a terminal, and never pushed, is left for `push --dry-run` to show first.
        untaken = state.waiting and not state.blockers and (turns.has_pushed(settings.home) or self._has_repriced())
        if not (state.other_failures or state.unshown or untaken):
            self._summary = ""
            return False
        if state.summary != self._summary:
            self._pause, self._summary = FIRST_PAUSE, state.summary
        if clock.seconds() - self._since < self._pause:
            return False
        self._pause, self._since = min(2 * self._pause, LONGEST_PAUSE), clock.seconds()
        return turns.start_push(settings)

    def _follow(self) -> None:
        while not self._ended.wait(FIRST_PAUSE / 2):
            try:
                self.look()
            except Exception:  # the pages meet the same fault, and explain it
                logger.debug("The push's state could not be read.", exc_info=True)
