"""Confirm or dismiss the events that the model found. The settings keep the answers as two lists of nights."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from nightrate.infra.setup.editing.edits import EventEdit
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.errors import UsageError

_SETTINGS: dict[str, Any] = {"confirmed": "confirm_events", "dismissed": "dismiss_events"}
VERDICTS = (*_SETTINGS, "undecided")


def with_verdicts(events: pd.DataFrame, config: PricingConfig) -> pd.DataFrame:
    """Return the detected high-demand events with the host's `verdict` (confirmed, dismissed or empty) and `rise`.

    `rise` is a share: 0.2 means 20% dearer.
    """
    verdicts = pd.Series("", events.index, dtype="str")
    for verdict, setting in _SETTINGS.items():
        for entry in getattr(config, setting):
            verdicts[_named(events, entry)] = verdict
    return events.assign(verdict=verdicts, rise=np.expm1(events["premium"]))


def event_edits(
    events: pd.DataFrame, config: PricingConfig, night: date, cluster: str, verdict: str
) -> list[EventEdit]:
    """Return the settings edits that confirm, dismiss or reset the event on `night`, in `cluster` or in all."""
    entry = f"{cluster}:{night}" if cluster else str(night)
    if (chosen := events[_named(events, entry)]).empty:
        raise UsageError(f"No event was found on {night}. nightrate events lists those that were.")
    edits = [
        EventEdit(setting=setting, member=old, before=True, after=False)
        for other, setting in _SETTINGS.items()
        for old in getattr(config, setting)
        if other != verdict and _named(chosen, old).any()
    ]
    if verdict in _SETTINGS and (with_verdicts(chosen, config)["verdict"] != verdict).any():
        edits.append(EventEdit(setting=_SETTINGS[verdict], member=entry, before=False, after=True))
    if not edits:
        raise UsageError(f"That event is {verdict} already.")
    return edits


def _named(events: pd.DataFrame, entry: str) -> pd.Series:
    """Flag the events whose last or next dates include the night in `entry`, which is `date` or `cluster:date`."""
    cluster, _, night = entry.rpartition(":")
    holds = [
        (pd.Timestamp(night) - events[name]).dt.days.between(0, events["nights"] - 1)
        for name in ("first_night", "next_night")
    ]
    return (holds[0] | holds[1]) & ((events["cluster_id"] == cluster) | (not cluster))
