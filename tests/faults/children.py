"""Real processes that cost no imports."""

import gc
import multiprocessing
import traceback

FORK = multiprocessing.get_context("fork")
PATIENCE = 300  # seconds


class Child:
    """Calls `work(tell)` in a forked process. What it tells, and then what it returns, comes to `heard`."""

    def __init__(self, work):
        self._pipe, theirs = FORK.Pipe(duplex=False)
        self.process = FORK.Process(target=self._work, args=(work, theirs))
        self.process.start()
        theirs.close()

    @staticmethod
    def _work(work, pipe):
        gc.freeze()  # a collection would copy every page of the parent's
        try:
            pipe.send(("returned", work(lambda news: pipe.send(("told", news)))))
        except BaseException:
            pipe.send(("raised", traceback.format_exc()))

    def heard(self):
        return self._next()[1]

    def result(self):
        """Whatever it tells before."""
        return next(value for kind, value in iter(self._next, None) if kind == "returned")

    def _next(self):
        assert self._pipe.poll(PATIENCE), "The child is stuck."
        kind, value = self._pipe.recv()
        assert kind != "raised", value
        return kind, value

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.join()
        self._pipe.close()


def in_a_child(work):
    with Child(lambda _: work()) as child:
        return child.result()
