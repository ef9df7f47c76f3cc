"""A mapping for the user to paste, where a file's headers do not say what its columns are."""

import json
from collections.abc import Mapping, Sequence
from itertools import permutations
from statistics import median

from nightrate.infra.readers.channels.fields import has_dates
from nightrate.infra.readers.channels.synonyms import is_date, mostly
from nightrate.infra.readers.parsing.dates import possible_dates

_LONGEST_USUAL_STAY = 45  # nights
_MOST_DATE_COLUMNS = 8


def stay_dates(values: Sequence[Sequence[str]], known: Mapping[str, int], spare: Sequence[int]) -> dict[str, int]:
    """The columns for the dates that `known` lacks. A stay's two dates are the closest that are always in order."""
    if has_dates(known):
        return {}
    dated = [at for at in spare if at not in known.values() and mostly(values[at], is_date)][:_MOST_DATE_COLUMNS]
    ends = {name: known[name] for name in ("check_in", "check_out", "last_night") if name in known}
    gaps = {
        (first, second): gap
        for first, second in permutations([*dated, *ends.values()], 2)
        if ends.get("check_in", first) == first
        and ends.get("check_out", ends.get("last_night", second)) == second
        and (gap := _usual_gap(values[first], values[second]))
    }
    if not gaps or min(gaps.values()) > _LONGEST_USUAL_STAY:
        return {}
    pair = min(gaps, key=lambda pair: gaps[pair])
    found = {name: at for name, at in zip(("check_in", "check_out"), pair, strict=True) if at in dated}
    earlier = [at for at in dated if at not in pair and _usual_gap(values[at], values[pair[0]])]
    return found | ({"booked_on": earlier[0]} if len(earlier) == 1 and "booked_on" not in known else {})


def _usual_gap(firsts: Sequence[str], seconds: Sequence[str]) -> float | None:
    """The median of the days between two columns, with the day or the month first, if the first is never later."""
    if len(firsts) != len(seconds):
        return None
    pairs = [(possible_dates(first), possible_dates(second)) for first, second in zip(firsts, seconds, strict=True)]
    medians = []
    for order in range(2):
        gaps = [(end - start).days for first, second in pairs if (start := first[order]) and (end := second[order])]
        if 2 * len(gaps) > len(pairs) and 10 * sum(gap < 0 for gap in gaps) <= len(gaps) and median(gaps) > 0:
            medians.append(median(gaps))
    return min(medians, default=None)


def pasteable(mapping: Mapping[str, str]) -> str:
    if not mapping or any(map(is_date, mapping)):  # then there is no header row, and these cells are a guest's stay
        return " The setting column_names maps your headers to columns."
    lines = [f'{json.dumps(header, ensure_ascii=False)} = "{name}"' for header, name in mapping.items()]
    return "\n".join([" If this is right, add it to the end of nightrate.toml:", "[column_names]", *lines])
