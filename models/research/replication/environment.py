"""Simulates the replication's market. The paper gives the occupancy's distribution and the sizes, and we the rest.

Every number here was fixed before the first experiment was run. Prices are relative to market rate × anchor.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from nightrate.models.agents.outcomes import ARMS
from nightrate.models.bandit.gate import Gate
from nightrate.models.bandit.posteriors import Tasks
from nightrate.models.calibration.day_signal import THETA, urgency

HISTORY_NIGHTS = 1097
ALPHA = 0.425  # the blend of the paper's study property

# Six one-room properties in two clusters. Their traits are bedrooms and rating.
TASKS = Tasks(
    ARMS,
    cluster=np.array([0, 0, 0, 1, 1, 1]),
    traits=np.array([[1, 4.3], [1, 4.5], [2, 4.6], [2, 4.6], [3, 4.8], [3, 4.9]]),
)
CLUSTER_LEVELS = np.array([-0.05, 0.05])  # the log of the best price on an average night
PROPERTY_SPREAD = 0.03
GAP_SHARE = 0.08
LONGEST_LEAD = 60

DEFAULT_THETA = {name: limits.default for name, limits in THETA.items()}
OLD_THETA = DEFAULT_THETA | {"theta_target": 0.54, "theta_occ": 0.12, "theta_urgency": 0.15, "theta_gap": 0.93}


@dataclass(frozen=True)
class Environment:
    description: str
    warm_up: str = "blended"
    occupancy: tuple[float, float] = (2.01, 1.74)  # a Beta distribution
    level: float = 0.0  # added to the log of every best price
    price_scale: float = 0.08  # how widely guests' limits spread, in log price
    shock: float = 0.04  # nightly noise in those limits, which no policy sees


STANDARD = Environment("The market of the regret table")
SCENARIOS = {
    "cold_start": Environment("The standard market with no history", warm_up="cold"),
    "budget_constrained": Environment("Guests pay 8% less, and are stricter", level=-0.08, price_scale=0.05),
    "noisy_market": Environment("Occupancy and guests' limits swing widely", occupancy=(1.0, 0.87), shock=0.15),
    "stable_market": Environment("Occupancy hardly moves, and limits have no noise", occupancy=(20.1, 17.4), shock=0.0),
}


class EpisodeNights(NamedTuple):
    """Each array is episodes × properties, and × seeds once stacked."""

    occupancy: np.ndarray
    lead: np.ndarray
    gap: np.ndarray
    weekday: np.ndarray  # 0 is Monday
    log_best: np.ndarray  # the log of the price that earns most
    luck: np.ndarray  # the night sells if this is below its chance

    def part(self, episodes: int | slice) -> "EpisodeNights":
        """Return the simulated nights of only these episodes."""
        return EpisodeNights(*(values[episodes] for values in self))

    @property
    def weekend(self) -> np.ndarray:
        """Flag the Friday and Saturday nights."""
        return np.isin(self.weekday, (4, 5))


def draw_nights(scenario: Environment, episodes: int, seed: int) -> EpisodeNights:
    """Draw one seed's nights, with the best price of each and the random number that decides its sale."""
    rng, shape = np.random.default_rng(seed), (episodes, len(TASKS.cluster))
    own = scenario.level + CLUSTER_LEVELS[TASKS.cluster] + rng.normal(0, PROPERTY_SPREAD, shape[1])
    occupancy = rng.beta(*scenario.occupancy, (episodes, len(CLUSTER_LEVELS)))[:, TASKS.cluster]
    lead, gap = rng.integers(0, LONGEST_LEAD, shape), rng.random(shape) < GAP_SHARE
    context = 0.15 * (occupancy - 0.537) - 0.15 * urgency(lead, occupancy) - 0.07 * gap
    weekday = np.broadcast_to(np.arange(episodes)[:, None] % 7, shape)
    log_best = own + context + rng.normal(0, scenario.shock, shape)
    return EpisodeNights(occupancy, lead, gap, weekday, log_best, luck=rng.random(shape))


def sale_chance(scenario: Environment, nights: EpisodeNights, price: np.ndarray) -> np.ndarray:
    """Return the chance that each simulated night sells at `price`: a guest's arrival × a logistic in log price.

    The logistic is placed so that price × chance peaks at the night's `log_best`.
    """
    scale = scenario.price_scale
    traffic = (0.15 + 0.5 * nights.occupancy) * np.where(nights.weekend, 1.25, 1.0)
    return traffic * expit((nights.log_best - np.log(price)) / scale + np.log((1 - scale) / scale))


def old_arm(nights: EpisodeNights) -> np.ndarray:
    """Return each night's price multiplier under the past policy: higher at weekends and far ahead, low on Sundays."""
    by_day = np.select([nights.weekend, nights.weekday == 6], [1.06, 0.94], 1.0)
    return by_day * np.select([nights.lead < 14, nights.lead >= 45], [0.988, 1.012], 1.0)


# The same person guards the history and the live episodes, as the paper's theorem assumes.
GATE = Gate(
    accept=lambda nights: np.where(nights.lead < 7, 0.7, 0.85),
    own_arm=lambda nights: np.select([nights.occupancy < 0.3, nights.occupancy > 0.75], [0.94, 1.06], 1.0),
)
