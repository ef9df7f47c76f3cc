"""A command's time, its steps' times and its peak memory."""

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import psutil

GIB = 2**30


class Timing(NamedTuple):
    seconds: float
    peak_gib: float  # of the command and all its processes together, Prefect's server among them
    steps: dict[str, tuple[float, float]]  # each one's seconds and peak


def clean_environment() -> dict[str, str]:
    """Return the environment without the caller's servers and settings."""
    return {name: text for name, text in os.environ.items() if not name.startswith(("NIGHTRATE", "PREFECT", "MLFLOW"))}


def seconds_to_link(home: object) -> float:
    """Start `nightrate review`, and stop it once it has printed its link."""
    command, start = (
        [sys.executable, "-m", "nightrate", "review", "--port", "0", "--home", str(home)],
        time.perf_counter(),
    )
    with subprocess.Popen(command, env=clean_environment(), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as page:
        link, seconds = page.stdout and page.stdout.readline(), time.perf_counter() - start
        page.terminate()
    return seconds if link else sys.exit("nightrate review printed no link.")


def timed_command(*words: object, database_url: str | None = None) -> Timing:
    """Run `nightrate` with none of the caller's servers or settings. A step lasts until the next is announced."""
    clean = clean_environment() | ({"NIGHTRATE_DATABASE_URL": database_url} if database_url else {})
    command, sizes, start = [sys.executable, "-m", "nightrate", *map(str, words)], [], time.perf_counter()
    with subprocess.Popen(command, env=clean, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as run:
        threading.Thread(target=_watch, args=(run, start, sizes), daemon=True).start()
        lines = [(time.perf_counter() - start, line.strip()) for line in run.stderr or ()]
    seconds = time.perf_counter() - start
    if run.returncode:
        sys.exit("\n".join([f"{' '.join(command)} ended with {run.returncode}:", *(line for _, line in lines)]))
    marks = [(at, line.removesuffix("…")) for at, line in lines if line.endswith("…")]
    steps = {}
    for (began, name), (ended, _) in pairwise([(0.0, "Starting Prefect"), *marks, (seconds, "")]):
        earlier, peak = steps.get(name, (0.0, 0.0))
        steps[name] = earlier + ended - began, max([peak, *(gib for at, gib in sizes if began <= at < ended)])
    return Timing(seconds, max(peak for _, peak in steps.values()), steps)


def _watch(run: subprocess.Popen[str], start: float, sizes: list[tuple[float, float]]) -> None:
    while run.returncode is None:
        with suppress(psutil.Error):
            parent = psutil.Process(run.pid)
            held = sum(process.memory_info().rss for process in (parent, *parent.children(recursive=True)))
            sizes.append((time.perf_counter() - start, held / GIB))
        time.sleep(0.1)
