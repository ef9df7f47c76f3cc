"""Loan origination on a simulated log: the bandit proposes an interest rate, and an underwriter has the last word."""

import numpy as np
import pandas as pd

from nightrate import Gate, GatedBandit

RATES = [5, 7, 9, 11, 13]  # percent; a loan that is taken and repaid earns its rate
rng = np.random.default_rng(0)
underwriter = Gate(accept=lambda loans: np.where(loans["large"], 0.6, 0.9), own_arm=9)


def repaid_chance(rate: np.ndarray) -> np.ndarray:
    """The truth, which the bandit never sees. A rate of 7 earns most."""
    return 0.9 / (1 + np.exp((rate - 8.5) / 0.9))


def lend(offers: pd.DataFrame) -> pd.DataFrame:
    loans = offers.assign(large=rng.random(len(offers)) < 0.2)
    loans["executed"] = underwriter.execute(loans["recommended"], loans, rng=rng)
    return loans.assign(success=rng.random(len(loans)) < repaid_chance(loans["executed"]))


old_log = lend(pd.DataFrame({"recommended": rng.choice(RATES, 1000)}))

for condition in ("cold", "blended"):
    bandit = GatedBandit(RATES)
    bandit.warm_up(old_log, condition)
    earned = []
    for _week in range(10):
        loans = lend(bandit.recommend(20))
        bandit.learn(loans)
        earned.append((loans["executed"] * repaid_chance(loans["executed"])).mean())
    favourite = bandit.posterior().query("layer == 'coarse'").set_index("level")["chance"].idxmax()
    print(f"{condition}: favours {favourite:g}%, and earned {np.mean(earned):.2f} per 100 offered")
