"""Random numbers that stay the same from one morning to the next."""

import hashlib

import numpy as np
import pandas as pd

from nightrate.models.days import week_number


def sticky_uniform(nights: pd.DataFrame, seed: int, purpose: str) -> np.ndarray:
    """A number in (0, 1) that depends only on the seed, the purpose, the property's id and the night's week."""
    owner, ids = pd.factorize(nights["property_id"])
    digests = b"".join(hashlib.blake2b(f"{seed}/{purpose}/{id_}".encode(), digest_size=8).digest() for id_ in ids)
    week = week_number(nights["night"].to_numpy()).astype(np.uint64)
    # SplitMix64 turns a counter into well-mixed bits, for whole arrays at once.
    bits = np.frombuffer(digests, dtype="<u8")[owner] + week * np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(multiplier)
    return (((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2**52
