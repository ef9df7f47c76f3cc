"""A first `nightrate run`, start to finish, in a new home and with no server running. Run it on an idle machine.

python -m benchmarks.cold_start DATA/resort --as-of 2017-05-01
"""

import argparse
import statistics
from tempfile import TemporaryDirectory

from benchmarks.timed import Timing, timed_command


def cold_run(arguments: list[str]) -> Timing:
    with TemporaryDirectory() as home:
        return timed_command("run", *arguments, "--home", home)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    options, arguments = parser.parse_known_args()
    runs = [cold_run(arguments) for _ in range(options.repeats)]
    for step, seconds in runs[-1].steps.items():
        print(f"{seconds:6.1f} s  {step}")
    times = [run.seconds for run in runs]
    print(f"Start to finish: median {statistics.median(times):.1f} s, from {min(times):.1f} to {max(times):.1f}")


if __name__ == "__main__":
    main()
