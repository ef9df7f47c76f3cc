"""Turns competitors' listings and calendars into each property's competitor set and its market."""

from nightrate.models.competitors.rates import market_from
from nightrate.models.competitors.sets import competitor_sets

__all__ = ["competitor_sets", "market_from"]
