"""Digests that tell whether two runs had the same inputs."""

import hashlib

import numpy as np
import pandas as pd

from nightrate.models.core.tables import Tables


def fingerprint(tables: Tables) -> str:
    """The same for the same rows, in any order and from any files.

    Decisions are left out: approving a batch does not make its inputs new.
    """
    digest = hashlib.sha256()
    for name in sorted(tables.keys() - {"decisions"}):
        digest.update(name.encode())
        digest.update(np.sort(pd.util.hash_pandas_object(tables[name], index=False).to_numpy()).tobytes())
    return digest.hexdigest()


def digest_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
