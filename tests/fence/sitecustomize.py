"""Python loads this into the tests' background commands. It refuses, and records, every address but loopback."""

import gc
import os
import sys

_LOOPBACK = (None, "", "127.0.0.1", "::1", "localhost")


def _refuse_others(event, arguments):
    if event in ("socket.connect", "socket.sendto"):
        address = arguments[1]
        host = address[0] if isinstance(address, tuple) else address  # or the path of a Unix socket
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    if (os.fsdecode(host) if host else None) not in _LOOPBACK:
        with open(os.environ["REFUSED_ADDRESSES"], "a") as refused:  # noqa: PTH123
            print(event, host, sys.argv, file=refused)
        raise PermissionError(f"The tests may not reach {host}")


sys.addaudithook(_refuse_others)
gc.set_threshold(100_000)  # these processes do little but import, and collecting meanwhile is a fifth of their time
