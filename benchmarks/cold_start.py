"""A first `nightrate run`, start to finish, in a new home and with no server running. Run it on an idle machine.

python benchmarks/cold_start.py ../shared/data/resort --as-of 2017-05-01
"""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import time
from tempfile import TemporaryDirectory

TARGET_SECONDS = 20


def cpu_seconds() -> float:
    """Of the finished children, and of theirs: the command and its Prefect server."""
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def cold_run(arguments: list[str]) -> tuple[float, float, list[tuple[float, str]]]:
    """Its wall time, its CPU time, and when each step began."""
    clean = {name: text for name, text in os.environ.items() if not name.startswith(("NIGHTRATE", "PREFECT", "MLFLOW"))}
    with TemporaryDirectory() as home:
        command = [sys.executable, "-m", "nightrate", "run", *arguments, "--home", home]
        cpu_before, start = cpu_seconds(), time.perf_counter()
        with subprocess.Popen(command, env=clean, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as run:
            lines = [(time.perf_counter() - start, line.strip()) for line in run.stdout or ()]
        seconds = time.perf_counter() - start
    if run.returncode:
        sys.exit("\n".join(line for _, line in lines))
    return seconds, cpu_seconds() - cpu_before, [(at, line) for at, line in lines if line.endswith("…")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    options, arguments = parser.parse_known_args()
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f} before the first run")
    runs = [cold_run(arguments) for _ in range(options.repeats)]
    for at, step in runs[-1][2]:
        print(f"{at:6.1f} s  {step}")
    for seconds, cpu, _ in runs:
        print(f"{seconds:6.1f} s  start to finish, with {cpu:.1f} s of CPU")
    print(f"Median {statistics.median(run[0] for run in runs):.1f} s; the target is under {TARGET_SECONDS} s")


if __name__ == "__main__":
    main()
