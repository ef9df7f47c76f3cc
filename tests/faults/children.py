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
            pipe.send((work(lambda news: pipe.send((news, None))), None))
        except BaseException:
            pipe.send((None, traceback.format_exc()))

    def heard(self):
        assert self._pipe.poll(PATIENCE), "The child is stuck."
        news, failure = self._pipe.recv()
        assert failure is None, failure
        return news

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.join()
        self._pipe.close()


def in_a_child(work):
    with Child(lambda _: work()) as child:
        return child.heard()
