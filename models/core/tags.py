"""Read the tags of a property, which its row gives as words separated by commas."""

from functools import lru_cache


@lru_cache(maxsize=4096)
def tags_in(text: object) -> tuple[str, ...]:
    """Return the distinct tags in lower case and with single spaces. An empty cell has none."""
    words = text.split(",") if isinstance(text, str) else ()
    return tuple(dict.fromkeys(filter(None, (" ".join(word.split()).casefold() for word in words))))
