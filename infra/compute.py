"""Using this machine: chunks in the process's own threads, and freed memory handed back between steps."""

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
    """BLAS is held to one thread, as on a Dask worker: its sums, and so a rounding, depend on how many it has."""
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
    """Arrow and glibc each keep what was freed for themselves, so one step's leavings add to the next one's peak."""
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
