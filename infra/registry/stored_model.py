"""A model as MLflow stores it: JSON and Parquet files, so that loading one runs no pickled code."""

import io
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from nightrate.models.core.config import PricingConfig
from nightrate.models.core.errors import UsageError
from nightrate.models.core.tables import PRICE_COLUMNS
from nightrate.models.pricing.packed_nights import PackedNights
from nightrate.models.pricing.pipeline import Model, price_in_slices
from nightrate.models.pricing.rules.rule import by_rank_alone

FORMAT = 2  # 1 has no demand calendar, and ranks rules by their scope alone
FOLDER = "pricing"
DATA = f"data/{FOLDER}"
LEARNED = ("model.json", "theta.parquet", "posterior.parquet")  # all but the nights
_NIGHT = ["property_id", "stay_date"]


@dataclass(frozen=True)
class StoredModel:
    model: Model
    nights: PackedNights  # the conditions on the morning of its batch

    def predict(self, model_input: pd.DataFrame | None = None) -> pd.DataFrame:
        """The prices of the nights that `property_id` and `stay_date` name, or of all its nights."""
        prices = price_in_slices(self.model, self.nights)[list(PRICE_COLUMNS)]
        if model_input is None or model_input.empty:
            return prices
        wanted = model_input[_NIGHT].astype({"property_id": "str", "stay_date": prices["stay_date"].dtype})
        return wanted.merge(prices, on=_NIGHT, how="left")

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True)
        (folder / "model.json").write_text(
            json.dumps({"format": FORMAT, "method": self.model.config.model_dump(mode="json")})
        )
        for name, table in (("theta", self.model.theta), ("posterior", self.model.posterior)):
            table.to_parquet(folder / f"{name}.parquet", index=False, compression="zstd")
        schema = next(self.nights.tables()).schema
        texts = [field.name for field in schema if pa.types.is_large_string(field.type)]  # numbers seldom repeat
        with parquet.ParquetWriter(folder / "nights.parquet", schema, compression="zstd", use_dictionary=texts) as file:
            for table in self.nights.tables():
                file.write_table(table)


def read_model(files: Mapping[str, bytes]) -> Model:
    stored = json.loads(files["model.json"])
    if stored["format"] > FORMAT:
        raise UsageError("This model version was written by a newer Nightrate. Upgrade Nightrate.")
    theta, posterior = (pd.read_parquet(io.BytesIO(files[f"{name}.parquet"])) for name in ("theta", "posterior"))
    config = PricingConfig(**stored["method"])
    if stored["format"] == 1:
        config = config.model_copy(update={"rules": by_rank_alone(config.rules)})
    return Model(config, theta, posterior)


def _load_pyfunc(path: str) -> StoredModel:
    """MLflow calls this by name, in the module that each stored version names: neither may move."""
    model = read_model({name: Path(path, name).read_bytes() for name in LEARNED})
    return StoredModel(model, PackedNights.of(pd.read_parquet(Path(path, "nights.parquet"))))
