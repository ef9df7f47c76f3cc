"""Working on chunks in this process's own threads."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor

from threadpoolctl import threadpool_limits

from nightrate.models.chunks import Piece, Result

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
