"""Reviews the anchor multipliers once a month: which are due, their new values, and a bounded step to those."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nightrate.models.anchors.comparison import HIGHEST, HOST, LOWEST, CompSetComparison, stored_multipliers
from nightrate.models.anchors.judgement import MOST_REVIEWS, Judgement, Question, excerpt
from nightrate.models.core.errors import UsageError
from nightrate.models.core.fingerprint import digest_of
from nightrate.models.core.grouped import first_known
from nightrate.models.core.tables import ANCHORS
from nightrate.models.history.log import Log

MONTHLY_STEP = 0.10
LLM_LIMIT = 0.15  # from the estimate, however many months a model insists


class Review:
    """One month's review of the properties' multipliers against their comp sets."""

    def __init__(self, log: Log, as_of: pd.Timestamp) -> None:
        """Find the properties due a monthly review of their price against competitors', and estimate that ratio."""
        self._as_of, self._history = as_of, log.anchors
        self._comparison = comparison = CompSetComparison(log)
        self._stored = stored_multipliers(log.anchors, comparison)
        self._own = log.portfolio.column("anchor")
        done = (self._stored["set_on"] >= as_of.replace(day=1)).to_numpy()
        self._due = ~done & np.isnan(self._own)
        self._estimate = first_known(comparison.estimates(), 1.0) if self._due.any() else np.ones(len(done))

    def questions(self, reviews: pd.DataFrame) -> dict[str, Question]:
        """Build a language model's question for each property that has guest reviews and is due a new anchor."""
        comparison, ids = self._comparison, self._stored["property_id"]
        newest = reviews.dropna(subset="text").sort_values(["date", "text"], ascending=False)
        texts = newest.groupby("property_id").head(MOST_REVIEWS).groupby("property_id")["text"].agg(list)
        questions = {}
        for place, name in ids[self._due & ids.isin(texts.index)].items():
            competitors: dict[str, Any] = {"description": "the host's other rentals of this size in this market"}
            if comparison.compared[place]:
                competitors = {"listings": int(comparison.sizes[place]), **_known(comparison.set_traits.iloc[place])}
            traits, excerpts = _known(comparison.traits.iloc[place]), [excerpt(text) for text in texts[name]]
            questions[name] = Question(traits, competitors, float(self._estimate[place]), excerpts)
        return questions

    def conclude(self, questions: Mapping[str, Question], judgements: Mapping[str, Judgement]) -> pd.DataFrame:
        """Return a row per property with its price multiplier, `anchor`, after the monthly review of competitors.

        `before` is the earlier value, and `new` flags the rows to store. A property that the language model was asked
        about and did not judge keeps its value, and stays due.
        """
        ids = self._stored["property_id"]
        unanswered = ids.isin(questions.keys() - judgements.keys()).to_numpy()
        fresh = self._fresh(questions, judgements)
        kept = self._stored["anchor"].notna().to_numpy() & (~self._due | unanswered)
        rows = fresh.mask(pd.Series(kept), self._stored[ANCHORS.names], axis=0)
        is_own = ~np.isnan(self._own)
        rows.loc[is_own, ["set_on", "source", "reasons"]] = (self._as_of, HOST, "Your own anchor, from properties.")
        rows["anchor"] = first_known(self._own, rows["anchor"].to_numpy())
        latest = self._history.drop_duplicates("property_id", keep="last").set_index("property_id").reindex(ids)
        recorded = (latest["source"] == HOST).to_numpy() & (latest["anchor"].to_numpy() == self._own)
        return rows.assign(before=self._stored["anchor"], new=(self._due & ~unanswered) | (is_own & ~recorded))

    def _fresh(self, questions: Mapping[str, Question], judgements: Mapping[str, Judgement]) -> pd.DataFrame:
        """Return a row per property with its price multiplier moved one capped monthly step towards a target.

        The target is the language model's judgement, or else the estimate from the property's traits.
        """
        ids, comparison = self._stored["property_id"], self._comparison
        judged = np.array([judgements[name].multiplier if name in judgements else np.nan for name in ids])
        target = np.clip(first_known(_clip_around(judged, self._estimate, LLM_LIMIT), self._estimate), LOWEST, HIGHEST)
        # Until a multiplier is stored, the nightly run uses the estimate, so the first step starts there.
        anchor = _clip_around(target, first_known(self._stored["anchor"].to_numpy(), self._estimate), MONTHLY_STEP)
        reasons = [judgements[name].reasons if name in judgements else self._why(at) for at, name in enumerate(ids)]
        notes = [
            "" if np.isclose(now, goal) else f" Moving towards {goal:.2f}, by at most {MONTHLY_STEP:.0%} a month."
            for now, goal in zip(anchor, target, strict=True)
        ]
        # A digest is the hash of the question, a colon, and the hashes of the comp set's members.
        inputs = [digest_of(questions.get(name), round(float(self._estimate[at]), 6)) for at, name in enumerate(ids)]
        members = [" ".join(sorted(basis)) for basis in comparison.bases()]
        return ids.to_frame().assign(
            set_on=self._as_of,
            anchor=anchor,
            source=np.select([~np.isnan(judged), comparison.compared], ["llm", "traits"], "peers"),
            reasons=np.char.add(reasons, notes),
            input_digest=[f"{question}:{basis}" for question, basis in zip(inputs, members, strict=True)],
        )

    def _why(self, place: int) -> str:
        """Say what the property at index `place` is worth a night by location, size and rating, against competitors."""
        comparison = self._comparison
        if not comparison.compared[place]:
            return "No priced competitors' listings to compare with, so paid rates, base_price and peers decide."
        price = comparison.set_prices[place]
        unknown = comparison.traits.columns[comparison.traits.iloc[place].isna()]
        return (
            f"Its location, size and rating are worth about {self._estimate[place] * price:,.0f} a night, "
            f"against {price:,.0f} for its {comparison.sizes[place]} competitors."
        ) + (f" Not known: {', '.join(unknown)}." if len(unknown) else "")


def check_not_backdated(anchors: pd.DataFrame, as_of: pd.Timestamp) -> None:
    """Raise `UsageError` if `as_of` is before the day on which a price multiplier in `anchors` was last set.

    A backdated review would break the limit on how far a multiplier moves in a month.
    """
    if (newest := anchors["set_on"].max()) > as_of:
        raise UsageError(f"Anchors were already set on {newest:%Y-%m-%d}. Choose that --as-of date or a later one.")


def _clip_around(values: np.ndarray, centre: np.ndarray, share: float) -> np.ndarray:
    """Clip `values` to between centre × (1 − share) and centre × (1 + share)."""
    return np.clip(values, centre * (1 - share), centre * (1 + share))


def _known(traits: pd.Series) -> dict[str, Any]:
    """Return the known traits, rounded. Three decimals of a degree place a home within about 100 metres."""
    known = traits.dropna().items()
    return {name: excerpt(value)[:40] if isinstance(value, str) else round(float(value), 3) for name, value in known}
