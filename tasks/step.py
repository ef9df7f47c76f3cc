"""What all steps have in common."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from typing import ParamSpec, TypeVar, cast

import pandas as pd
import sqlalchemy as sa
from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.utilities.annotations import quote

from nightrate.infra.settings import Settings
from nightrate.models.findings import Finding
from nightrate.models.quality import Check, no_flagged_rows

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

progress = logging.getLogger("nightrate.progress")


@dataclass
class Run:
    """One run's surroundings, and what its steps have found so far. It is reported however the run ends."""

    run_id: int
    as_of: pd.Timestamp
    settings: Settings
    engine: sa.Engine
    findings: list[Finding] = field(default_factory=list)
    flagged: pd.DataFrame = field(default_factory=no_flagged_rows)
    checks: list[Check] = field(default_factory=list)
    row_counts: dict[str, int] = field(default_factory=dict)


def step(doing: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Make a function a Prefect task that announces itself.

    Prefect would hash and walk every argument and store the result, which is slow for frames and copies private data.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        as_task: Callable[..., object] = task(cache_policy=NO_CACHE, persist_result=False)(function)

        @wraps(function)
        def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            progress.info(doing)
            return cast(Result, as_task(*map(quote, args), **{name: quote(value) for name, value in kwargs.items()}))

        return call

    return decorate
