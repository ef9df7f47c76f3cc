"""Builds the demand calendar: the calendar's terms and the bumps that return each year, in log sales."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import block_diag

from nightrate.models.calibration import basis
from nightrate.models.calibration.basis import DAYS_A_YEAR, Term
from nightrate.models.calibration.events import Event, event_term
from nightrate.models.core.days import YEAR, weekday
from nightrate.models.core.priors import DemandPriors

RETURNING_KNOTS = 104  # three and a half days apart
LEAD_SHIFT_DAYS = (120, 365)  # over which guests may have come to book earlier or later
HEAVY_TAILED = ("holiday", "returning")  # most are near zero and a few are large, so their prior is Student's t


class Calendar(NamedTuple):
    basis: sparse.csr_array  # nights × effects
    transposed: sparse.csr_array
    mean: np.ndarray  # of the prior
    precision: np.ndarray  # of the effects with a normal prior, and zero for the others
    heavy_scale: np.ndarray  # of the effects with heavy tails, and zero for the others
    freedom: float  # of those tails
    terms: dict[str, Term]
    lead_tilts: np.ndarray  # nights × the shapes along which guests may book earlier or later

    def prior(self, squares: np.ndarray) -> np.ndarray:
        """Return the prior precision matrix of the calendar effects, with Student-t priors approximated as normal.

        `squares` is each effect's expected square, which sets that approximation (Tipping, 2001).
        """
        heavy = (self.freedom + 1) / (self.freedom * self.heavy_scale**2 + squares + (self.heavy_scale == 0))
        return self.precision + np.diag(np.where(self.heavy_scale > 0, heavy, 0))

    def by_term(self, effects: np.ndarray) -> dict[str, np.ndarray]:
        """Split the vector of calendar coefficients by term, such as weekday, season and holiday."""
        ends = np.cumsum([len(term.covariance) for term in self.terms.values()])
        return dict(zip(self.terms, np.split(effects, ends[:-1]), strict=True))

    def curves(self, effects: np.ndarray) -> dict[str, np.ndarray]:
        """Return what each calendar term, such as weekday or season, adds to each night, given the coefficients."""
        return {name: self.terms[name].basis @ own for name, own in self.by_term(effects).items()}


def calendar_of(country: str, first: int, today: int, end: int, events: list[Event], priors: DemandPriors) -> Calendar:
    """Build the demand model's calendar terms and their priors, for the nights from `first` up to `end`.

    The events that were found in the rates have effects here too, or a moving or one-off peak would be learned as a
    bump that returns after 52 weeks.
    """
    nights = np.arange(first, end)
    returning = basis.between_knots(nights % YEAR * RETURNING_KNOTS / YEAR, RETURNING_KNOTS)
    terms = basis.calendar_terms(country, first, end, priors.calendar) | {
        "returning": Term(returning, priors.returning**2 * np.eye(RETURNING_KNOTS)),
        "event": event_term(events, first, end, priors.calendar.event),
    }
    whole = sparse.hstack([term.basis for term in terms.values()], format="csr")
    angle = 2 * np.pi * nights[:, None] / DAYS_A_YEAR * np.array([1, 2])
    recent = (
        np.clip(1 + (nights[:, None] - today) / np.array(LEAD_SHIFT_DAYS), 0, 1) * priors.lead_shift / priors.lead_tilt
    )
    heavy = [(term.covariance, name in HEAVY_TAILED) for name, term in terms.items()]
    return Calendar(
        basis=whole,
        transposed=sparse.csr_array(whole.T),
        mean=np.concatenate([np.broadcast_to(term.mean, len(term.covariance)) for term in terms.values()]),
        precision=block_diag(*(0 * prior if is_heavy else np.linalg.inv(prior) for prior, is_heavy in heavy)),
        heavy_scale=np.concatenate([is_heavy * np.sqrt(np.diag(prior)) for prior, is_heavy in heavy]),
        freedom=priors.tail_freedom,
        terms=terms,
        lead_tilts=np.column_stack(
            [recent, np.cos(angle), np.sin(angle), basis.weekend_contrast(country)[weekday(nights)]]
        ),
    )
