"""Shows a server's address without its secrets, and waits for a server to answer."""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from urllib.request import ProxyHandler, build_opener

_START_SECONDS = 300
_SECRET = re.compile(r"(?<=://)\S*@|(?<=\w)\?\S+")


def without_secrets(text: str) -> str:
    """Drop the user, password and query of each address in the text."""
    return _SECRET.sub("", text)


def wait_until_healthy(url: str, check: Callable[[], None]) -> None:
    """Wait until a local server answers at /health. `check` should raise if the server has died."""
    deadline = time.monotonic() + _START_SECONDS
    while time.monotonic() < deadline:
        check()
        with suppress(OSError), build_opener(ProxyHandler({})).open(f"{url}/health", timeout=2):
            return
        time.sleep(0.2)
    raise TimeoutError(f"The server at {url} did not start in {_START_SECONDS // 60} minutes")
