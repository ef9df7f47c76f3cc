"""Computes digests that tell whether two runs had the same inputs."""

import hashlib
from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.core.tables import Tables


class Fingerprint(NamedTuple):
    whole: str
    by_table: dict[str, str]


def fingerprint(tables: Tables) -> Fingerprint:
    """Return digests that are the same for the same rows, in any order and from any files.

    Decisions are left out: approving a batch does not make its inputs new.
    """
    whole, by_table = hashlib.sha256(), {}
    for name in sorted(tables.keys() - {"decisions"}):
        rows = np.sort(pd.util.hash_pandas_object(tables[name], index=False).to_numpy()).tobytes()
        whole.update(name.encode() + rows)
        by_table[name] = f"sha256:{hashlib.sha256(rows).hexdigest()[:16]}"
    return Fingerprint(whole.hexdigest(), by_table)


def digest_of(*parts: object) -> str:
    """Return the SHA-256 of the parts' `repr`, in hexadecimal."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()
