"""Writes and reads a model as JSON, Parquet and NumPy files, so that loading one runs no pickled code."""

import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from nightrate.models.core.config import PricingConfig
from nightrate.models.core.curves import Curves
from nightrate.models.core.errors import UsageError
from nightrate.models.core.rule import by_rank_alone
from nightrate.models.core.tables import PRICE_COLUMNS
from nightrate.models.legacy.agent import dated_curves
from nightrate.models.pricing.model import BASIS
from nightrate.models.pricing.packed_nights import PackedNights
from nightrate.models.pricing.pipeline import Model, price_in_slices

# Formats 1 and 2 have no curves and no prices, but the conditions of each night. 1 ranks rules by their scope alone.
FORMAT = 3
FOLDER = "pricing"
DATA = f"data/{FOLDER}"
METHOD, CURVES, HISTORY, PRICES = "model.json", "curves.npz", "history.parquet", "prices.parquet"
NIGHTS = "nights.parquet"  # in formats 1 and 2
TABLE_FILES = ("theta.parquet", "posterior.parquet")
_NIGHT = ["property_id", "stay_date"]


@dataclass(frozen=True)
class StoredModel:
    """What MLflow loads of a version: the prices of its batch, which no later release can change."""

    prices: pd.DataFrame

    def predict(self, model_input: pd.DataFrame | None = None) -> pd.DataFrame:
        """Return the stored prices for each `property_id` and `stay_date` in `model_input`, or all without it."""
        prices = self.prices
        if model_input is not None and not model_input.empty:
            wanted = model_input[_NIGHT].astype({"property_id": "str", "stay_date": prices["stay_date"].dtype})
            prices = wanted.merge(prices, on=_NIGHT, how="left")
        # A server would write an empty cell as NaN, which is not JSON.
        with_gaps = {name: values for name, values in prices.items() if values.hasnans}
        return prices.assign(
            **{str(n): values.astype(object).where(values.notna(), None) for n, values in with_gaps.items()}
        )


def model_files(model: Model) -> dict[str, bytes]:
    """Serialise a fitted model's settings, curves, parameters and posterior, as bytes by file name."""
    assert model.curves
    return {
        METHOD: json.dumps({"format": FORMAT, "method": model.config.model_dump(mode="json")}).encode(),
        CURVES: model.curves.to_bytes(),
        **dict(zip(TABLE_FILES, map(as_parquet, (model.theta, model.posterior)), strict=True)),
    }


def price_files(prices: pd.DataFrame) -> dict[str, bytes]:
    """Return the files, by name, of a model version that holds only a batch's prices. A model's can be added."""
    return {METHOD: json.dumps({"format": FORMAT}).encode(), PRICES: as_parquet(prices[list(PRICE_COLUMNS)])}


def as_parquet(table: pd.DataFrame) -> bytes:
    """Return a table as the bytes of a compressed Parquet file."""
    texts = table.select_dtypes(exclude="float").columns.tolist()  # numbers seldom repeat
    return table.to_parquet(index=False, compression="zstd", use_dictionary=texts)


def read_model(files: Mapping[str, bytes], basis: bytes | None = None) -> Model:
    """Rebuild a fitted pricing model from its saved files, given as bytes by name.

    To price later dates, a model saved in format 1 or 2 also needs `basis`, its run's Parquet table of properties.
    """
    stored = _parse_model_json(files[METHOD])
    theta, posterior = (pd.read_parquet(io.BytesIO(files[name])) for name in TABLE_FILES)
    config = PricingConfig(**stored["method"])
    if stored["format"] == 1:
        config = config.model_copy(update={"rules": by_rank_alone(config.rules)})
    model = Model(config, theta, posterior, Curves.from_bytes(files[CURVES]) if CURVES in files else None)
    if model.curves or not basis:
        return model
    dated, set_up = dated_curves(pd.read_parquet(io.BytesIO(files[NIGHTS]))), pd.read_parquet(io.BytesIO(basis))
    set_up = set_up.set_index("property_id").loc[dated.ids]
    return replace(model, stored=dated | Curves(dated.ids, {n: set_up[n].to_numpy() for n in BASIS if n in set_up}))


def _parse_model_json(content: bytes) -> dict:
    """Parse a stored model's model.json, and raise `UsageError` if a newer Nightrate wrote it."""
    stored = json.loads(content)
    if stored["format"] > FORMAT:
        raise UsageError("This model version was written by a newer Nightrate. Upgrade Nightrate.")
    return stored


def read_prices(file: Path | io.BytesIO) -> pd.DataFrame:
    """Read stored prices, with ids and currencies as text."""
    prices = pd.read_parquet(file)
    return prices.astype(dict.fromkeys(prices.select_dtypes("category"), "str"))


def _load_pyfunc(path: str) -> StoredModel:
    """Load a saved model's prices as an MLflow pyfunc.

    MLflow calls this by name, in the module that each stored version names: neither may move.
    """
    folder = Path(path)
    if _parse_model_json((folder / METHOD).read_bytes())["format"] >= 3:
        return StoredModel(read_prices(folder / PRICES))
    model = read_model({name: (folder / name).read_bytes() for name in (METHOD, *TABLE_FILES)})
    return StoredModel(price_in_slices(model, PackedNights.of(pd.read_parquet(folder / NIGHTS)))[list(PRICE_COLUMNS)])
