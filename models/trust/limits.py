"""Works out how far each night's price may lie from the host's usual one."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.core.days import week_number
from nightrate.models.core.priors import Limits, TrustPriors
from nightrate.models.trust.gate import used_to

NEAR_DAYS, FAR_DAYS, NEAR_TOLERANCE = 7, 60, 0.02  # the move that is waited for grows between these lead times
TURN_DAYS, DRIFT_FACTOR = 14, 2.5  # a drift of up to this many times that move reaches far weeks in turn
LARGEST_DRIFT = 0.25  # in log price. A larger one is likely a correction of the inputs, which must not wait.
# Few guests book further ahead than this, so there turns come half as often, and steps are this share of the usual.
DISTANT_DAYS, DISTANT_STEP = 120, 0.6
STEEP_DISCOUNT, DISCOUNT_RAMP = 0.15, 0.2  # in log price: the late discount that counts half, and the ramp's width
# Log price per log demand over that of the week. For a host who takes only small steps, it is so many times the step.
WITHIN_A_WEEK, WITHIN_A_WEEK_STEPS = 0.3, 2.5
ROOM_SHARE = 0.2  # the weight of log room to stay beside log demand in that step, tuned on the simulated towns
HOLDING_SLACK = 0.03  # a price in force may drift this far outside the limit before it is replaced
PRICED_EVENT = 1.25  # the premium from which the host has plainly priced an event
BELOW_THE_BEST = 0.99  # so that rounding does not lift a price over the best rate


class MoveLimits(NamedTuple):
    """The limits on each night's move. `low` and `high` are logs over the baseline."""

    low: np.ndarray
    high: np.ndarray
    step_low: np.ndarray  # the part of that range which this host is likely to approve today
    step_high: np.ndarray
    exploration: np.ndarray  # the largest random step, which stays within those
    kept: np.ndarray  # the share of a move that is kept: 1, or less while backing down
    rest: np.ndarray  # where backing down ends: at the baseline, but near the host's price and not below the cost
    largest_move: np.ndarray  # an ordinary night's limit, as a share of the usual price
    bookings_to_go: np.ndarray  # until that widens, or NaN if it will not

    def clipped(self, move: np.ndarray, draw: np.ndarray) -> np.ndarray:
        """Clip log price changes, nights × time steps, to each night's limits, and add a random step to explore.

        `draw`, from −1 to 1, sets each night's step.
        """
        low, high = self.low[:, None], self.high[:, None]
        step = np.minimum(self.exploration[:, None], (high - low) / 2)
        # At a limit only the inner half of the range is left to explore.
        lowest, highest = (np.clip(np.clip(move, low, high) + side * step, low, high) for side in (-1, 1))
        return self._backed_down(lowest + (highest - lowest) * (draw[:, None] + 1) / 2)

    def stepped(self, move: np.ndarray) -> np.ndarray:
        """Clip log price changes, nights × time steps, to the range that this host is likely to approve today."""
        return np.clip(move, self._backed_down(self.step_low[:, None]), self._backed_down(self.step_high[:, None]))

    def holds(self, move: np.ndarray, nights: pd.DataFrame, priors: TrustPriors) -> np.ndarray:
        """Flag the nights that keep their approved price, since `move` is close to it. Far ones wait for a larger move.

        A drift of the baseline moves all nights at once. Unless it is large, far weeks take turns to follow it. A short
        history's fit swings with each stay, so there changes up to twice as large wait, and for nearer nights too.
        """
        in_force, arm, lead = (nights[name].to_numpy() for name in ("arm_in_force", "approved_arm", "lead"))
        tolerance = np.interp(lead, [NEAR_DAYS, FAR_DAYS], [NEAR_TOLERANCE, priors.far_tolerance]) * (self.kept == 1)
        night, turn_days = nights["night"].to_numpy(), np.where(lead > DISTANT_DAYS, 2 * TURN_DAYS, TURN_DAYS)
        is_its_turn = (week_number(night) + night - lead) % turn_days < nights["days_undecided"].to_numpy()
        patience, distance = 2 - nights["alpha"].to_numpy(), np.abs(move - in_force)
        waits = (lead > FAR_DAYS / 2 / patience) & ~is_its_turn & self._allows(arm, patience * HOLDING_SLACK)
        waits &= np.maximum(np.abs(move - arm), distance / DRIFT_FACTOR) < patience * tolerance
        return (waits & (distance < LARGEST_DRIFT)) | (self._allows(in_force, HOLDING_SLACK) & (distance < tolerance))

    def _backed_down(self, move: np.ndarray) -> np.ndarray:
        """Shrink log price changes, nights × time steps, towards `rest` where bookings have stopped."""
        return self.kept[:, None] * move + ((1 - self.kept) * self.rest)[:, None]

    def _allows(self, move: np.ndarray, slack: np.ndarray | float) -> np.ndarray:
        """Flag the nights whose move in log price lies within their limits, give or take `slack`."""
        return (move > self.low - slack) & (move < self.high + slack)


def move_limits(fitted: pd.DataFrame, nights: pd.DataFrame, cost: np.ndarray, priors: TrustPriors) -> MoveLimits:
    """Work out how far each night's price may rise or fall, from earned trust, `boldness` and its cost.

    The limit starts near the host's usual price and widens in stages, as the paper's α does with booked nights.
    A shortfall of bookings narrows it again. A night with evidence of its own may rise further.
    """
    level, names = pd.factorize(nights["boldness"])
    table = np.array([list(getattr(priors, name).model_dump().values()) for name in names]).reshape(-1, 4)
    dial = dict(zip(Limits.model_fields, table[level].T, strict=True))
    proven, agreement, trust = (fitted[name].to_numpy() for name in ("proven_bookings", "agreement", "trust"))
    earned = np.minimum(dial["first"] + dial["step"] * (proven // priors.stage_bookings), dial["widest"])
    rise, cut = earned * agreement, np.maximum(earned * agreement, dial["first"])
    to_go = np.ceil((priors.stage_bookings - proven % priors.stage_bookings) / fitted["proof_per_booking"].to_numpy())
    exploration = np.minimum(priors.exploration, np.log1p(dial["first"]) / 3)
    up, down = (np.minimum(step, exploration + trust * (step - exploration)) for step in np.log1p([rise, cut]))

    view, anchor = nights["host_view"].to_numpy(), nights["anchor"].to_numpy()
    baseline = nights["market_rate"].to_numpy() * anchor * nights["day_signal"].to_numpy()
    # No guest has yet paid more than the best rate. A host with one price has no best to speak of, and gets the limit.
    best = fitted["best_rate"].to_numpy() * BELOW_THE_BEST * (1 + np.maximum(rise - dial["first"], 0))
    ceiling = np.log(np.fmax(best, nights["typical_rate"].to_numpy() * anchor * (1 + rise)) / baseline)
    high = np.maximum(np.minimum(view + up, np.maximum(ceiling, view)), 0)
    # A host who asks far more today than later guests will pay has used up the limit already. Their near nights
    # come down, and their far nights keep the price that early guests do pay.
    deepest = -down * np.interp(nights["lead"], [FAR_DAYS / 2, FAR_DAYS], [1, 0])
    used_up = np.clip((nights["early_premium"].to_numpy() - np.maximum(up, STEEP_DISCOUNT)) / DISCOUNT_RAMP + 0.5, 0, 1)
    high += used_up * np.minimum(np.maximum(view, 0) + deepest - high, 0)
    # A premium that the baseline has already is no evidence for more, and an event stays below the best rate.
    shown = np.maximum(trust * nights["own_evidence"].to_numpy(), nights["market_pace"].to_numpy())
    priced = np.maximum(nights["rate_level"].to_numpy() + view, 0)
    further = high + np.maximum(dial["evidence"] * (shown - priors.evidence_from) - priced, 0) * (agreement > 0)
    high = np.where(nights["event_factor"] > PRICED_EVENT, np.minimum(further, np.maximum(ceiling, high)), further)
    high = np.minimum(high, np.maximum(view, 0) + np.log1p(dial["widest"]))

    # A cut is limited as a share of what is left after costs.
    usual = baseline * np.exp(np.minimum(view, down))
    low = np.log((cost + np.maximum(usual - cost, 0) * np.exp(-down)) / baseline)
    low = np.where(cost > 0, low, np.minimum(view - down, 0))
    high = np.maximum(high, low + (cost > 0) * 2 * exploration)
    high = np.where(nights["gap"], np.clip(np.maximum(view, 0), low, high), high)
    # Within those, prefer a step that this host will take to a leap that they will reject.
    # They judge a week, so its busy nights may rise a little further, and its quiet or hard-to-fill ones fall further.
    habit = used_to(view, nights["arm_in_force"].to_numpy())
    steps = fitted[["largest_cut", "largest_rise"]].to_numpy().T
    against_week = (nights["peak"] + ROOM_SHARE * np.log(nights["room_to_stay"])).to_numpy()
    tilt = np.minimum(WITHIN_A_WEEK, WITHIN_A_WEEK_STEPS * steps) * against_week
    steps = steps * np.interp(nights["lead"], [FAR_DAYS, DISTANT_DAYS], [1, DISTANT_STEP])
    step_low = np.clip(habit + np.minimum(tilt[0] - steps[0], 0), low, high)
    step_high = np.clip(habit + np.maximum(tilt[1] + steps[1], 0), low, high)

    silence = nights["silence"].to_numpy() / priors.quiet_days
    kept = np.select([silence >= 1, silence >= 2 / 3], [0, 0.5], 1)
    first = np.log1p(dial["first"])
    rest = np.log(np.maximum(cost / baseline, np.exp(np.clip(0, view - first, view + first))))
    widens = (earned < dial["widest"]) & (agreement == 1) & (kept == 1)
    largest_move, to_go = np.maximum(rise, cut) * kept, np.where(widens, to_go, np.nan)
    return MoveLimits(low, high, step_low, step_high, exploration, kept, rest, largest_move, to_go)
