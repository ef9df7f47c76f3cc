"""Defines the settings that shape a price. Everything in `models` takes them from here."""

from datetime import date
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from nightrate.models.core.priors import Priors
from nightrate.models.core.rule import Boldness, Rule

AgentName = Literal[
    "demand",
    "stack",
    "factored",
    "hier_ts",
    "metadata_hier_ts",
    "deep_hier_ts",
    "deep_hier_ts_v2",
    "coarse_to_fine",
    "beta_control",
]
WarmUp = Literal["cold", "importance", "blended", "unblended", "contextual"]


class PricingConfig(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    agent: AgentName = Field("demand", description="Who chooses the arm")
    boldness: Boldness = Field("balanced", description="How far prices may move on thin evidence")
    horizon: int = Field(365, ge=1, le=1095, description="Nights to price")
    seed: int = Field(0, ge=0, lt=2**63, description="Seed of the arm draws")
    ridge_form: Literal["corrected", "printed"] = Field("corrected", description="`printed` is the paper's ridge")
    ridge_lambda: float = Field(1.0, gt=0, description="The ridge penalty λ")
    full_trust_nights: int = Field(200, ge=1, description="Booked nights N* at which a property's own θ counts in full")
    min_booked_nights: int = Field(30, ge=0, description="Booked nights below which θ stays at its default")
    warm_up: WarmUp = Field("unblended", description="How history enters the Beta agents' posteriors")
    online_clusters: bool = Field(False, description="Let the Beta agents regroup properties by k-means")
    trial_share: float = Field(0.0, ge=0, lt=1, description="Share of property-weeks that stay on the baseline")
    competitor_set_size: int = Field(40, ge=1, le=1000, description="The most listings chosen for a competitor set")
    competitor_radius_km: float = Field(25.0, gt=0, description="The furthest that a chosen competitor may be")
    pin_competitors: tuple[str, ...] = Field((), description="Always competitors: `listing` or `property:listing`")
    drop_competitors: tuple[str, ...] = Field((), description="Never competitors: `listing` or `property:listing`")
    holiday_lift: float = Field(0.08, ge=0, le=1, description="The least premium of a public holiday's nights")
    weekly_discount: float = Field(0.0, ge=0, lt=1, description="The share off the rent for 7 nights or more")
    monthly_discount: float = Field(0.0, ge=0, lt=1, description="The share off the rent for 28 nights or more")
    suggest_min_stay: bool = Field(False, description="Ask for a night more on busy nights that are still far off")
    confirm_events: tuple[str, ...] = Field((), description="Found events that return yearly: `date` or `cluster:date`")
    dismiss_events: tuple[str, ...] = Field((), description="Found events that do not: `date` or `cluster:date`")
    priors: Priors = Field(Priors(), description="The model's assumptions, best written as [priors.trust] and so on")
    rules: tuple[Rule, ...] = Field((), description="The host's rules, best written as [[rules]] at the file's end")

    @field_validator("rules", mode="before")
    @classmethod
    def _as_list(cls, rules: object) -> object:
        """Accept a single rule, or None, in place of a list of rules."""
        return [rules] if isinstance(rules, dict | Rule) else () if rules is None else rules

    @field_validator("pin_competitors", "drop_competitors", mode="before")
    @classmethod
    def _as_ids(cls, entries: object) -> object:
        """Accept listing ids as numbers or as text with commas, since people write them either way."""
        if isinstance(entries, str | int):
            entries = str(entries).split(",")
        if isinstance(entries, list | tuple) and all(isinstance(entry, str | int) for entry in entries):
            return sorted({":".join(part.strip() for part in str(entry).split(":")) for entry in entries} - {""})
        return entries

    @field_validator("confirm_events", "dismiss_events", mode="before")
    @classmethod
    def _as_nights(cls, entries: object) -> object:
        """Accept nights as text or as dates, since TOML reads a bare date as a date."""
        if isinstance(entries, str | date):
            entries = str(entries).split(",")
        if not isinstance(entries, list | tuple):
            return entries
        texts = sorted({str(entry).strip() for entry in entries} - {""})
        for text in texts:
            try:
                date.fromisoformat(text.rpartition(":")[2])
            except ValueError:
                raise ValueError("it should list a night of each event, as 2026-05-14 or lisbon:2026-05-14") from None
        return texts


DEFAULT_CONFIG = PricingConfig()
