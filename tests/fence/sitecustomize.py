"""Python loads this into every process that the tests start, where it makes imports cheaper.

In a background command, it also refuses and records every address but loopback.
"""

import atexit
import gc
import os
import sys
from importlib.machinery import SourceFileLoader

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


if "REFUSED_ADDRESSES" in os.environ:
    sys.addaudithook(_refuse_others)

gc.set_threshold(100_000)  # these processes do little but import, and collecting meanwhile is a fifth of their time
atexit.register(gc.freeze)  # or they spend over a second at exit on collecting the libraries

# CPython keeps frames in blocks of 16 KiB, and maps and unmaps one at each call that crosses a block's end. In nested
# imports, that costs a second. A frame this large gets a block of its own, with room for all that a module calls.
_load = SourceFileLoader.exec_module
_load.__code__ = _load.__code__.replace(co_stacksize=2**13)
