"""Run chunks in this process's threads, and hand freed memory back to the system."""

import ctypes
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor

import pyarrow as pa
from threadpoolctl import threadpool_limits

from nightrate.models.pricing.chunks import Piece, Result

MOST_THREADS = 4  # each holds a chunk's arrays, and more would mostly wait for the interpreter's lock


def in_threads(work: Callable[[Piece], Result], pieces: Iterable[Piece], /) -> list[Result]:
    """Map `work` over `pieces` in threads. BLAS gets one thread, as on a Dask worker, so that sums round alike."""
    threads = min(os.cpu_count() or 1, MOST_THREADS)
    results: list[Result] = []
    running: deque[Future[Result]] = deque()
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        for piece in pieces:
            running.append(pool.submit(work, piece))
            if len(running) > threads:  # pieces are made as they are needed
                results.append(running.popleft().result())
        return results + [future.result() for future in running]


def release_freed_memory() -> None:
    """Return the memory that Arrow and glibc keep after it is freed, so that it does not add to the next peak."""
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
