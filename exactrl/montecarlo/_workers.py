"""Running batches on joblib's threads or processes, or on a Dask cluster, with a progress bar."""

import itertools
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, Self

from exactrl.montecarlo._batch import Job, Outcome
from exactrl.montecarlo._shipping import Shipment
from exactrl.numerics._checks import integer
from exactrl.numerics._silence import silenced

PATIENCE = 10
"""Seconds for which a cluster may be out of reach, or have no workers."""
_QUEUED = 4
"""Batches handed out at a time for each worker: it is kept busy, and little work is wasted."""


class Workers:
    """A context in which to run batches. They come back in order, whoever ran them."""

    def __init__(
        self, workers: int | None = None, scheduler: str | None = None, progress: bool | None = None
    ) -> None:
        self._count = -1 if workers is None else integer("workers", workers, 1, 4096)
        self._scheduler = scheduler
        self._shown = sys.stderr.isatty() if progress is None else progress
        self._stack = ExitStack()
        self._bar: Any = None
        self._client: Any = None

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            self._connect(self._scheduler)
        if self._shown:
            from rich.console import Console
            from rich.progress import Progress

            console = Console(file=sys.stderr)
            self._bar = self._stack.enter_context(Progress(console=console, transient=True))
            self._task = self._bar.add_task("Simulating", total=None)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def report(self, done: float, total: float) -> None:
        if self._bar is not None:
            self._bar.update(self._task, completed=done, total=total)

    def run(self, job: Job, numbers: range, size: int) -> Iterator[Outcome]:
        """The batches with these numbers, each of `size` runs."""
        if self._client is not None:
            yield from self._remote(Shipment.of(job), iter(numbers), size)
            return
        from joblib import Parallel, delayed
        from joblib.parallel import get_active_backend

        backend, _ = get_active_backend(prefer="threads")  # unless the user has chosen another
        count = backend.effective_n_jobs(self._count)
        local = getattr(backend, "uses_threads", False) or count == 1
        batch = job if local else Shipment.of(job)
        tasks = (delayed(batch.__call__)(number, size) for number in numbers)
        if not backend.supports_return_generator:  # as with multiprocessing
            with Parallel(self._count, batch_size=1) as parallel:
                for _ in numbers[:: _QUEUED * count]:
                    yield from parallel(itertools.islice(tasks, _QUEUED * count))
            return
        parallel = Parallel(self._count, prefer="threads", return_as="generator", batch_size=1)
        results = parallel(tasks)
        try:
            for _ in numbers:
                yield next(results)
        except BaseException:  # Ctrl-C, an error, or a caller that has enough
            job.stop.raised = True
            raise
        finally:
            with silenced():  # joblib remarks on results that were not used
                results.close()

    def _remote(self, job: Shipment, numbers: Iterator[int], size: int) -> Iterator[Outcome]:
        """The batches from a Dask cluster, whose workers may come and go."""
        client, manned = self._client, time.monotonic()
        pending: deque[Any] = deque()  # Dask drops the tasks whose futures are let go
        while True:
            threads = sum(client.nthreads().values())
            if threads:
                manned = time.monotonic()
            elif time.monotonic() - manned > PATIENCE:
                raise ValueError(
                    f"scheduler {self._scheduler!r} has had no workers for {PATIENCE} seconds: "
                    f"start some with `dask worker {self._scheduler}`"
                )
            room = _QUEUED * max(threads, 1) if self._count < 0 else self._count
            for number in itertools.islice(numbers, max(room - len(pending), 0)):
                pending.append(client.submit(job.__call__, number, size, pure=False))
            if not pending:
                return
            if not pending[0].done():
                time.sleep(0.02)
                continue
            try:
                outcome = pending[0].result(timeout=PATIENCE)
            except TimeoutError:
                if pending[0].status == "error":
                    raise
                continue  # the worker died with the result
            pending.popleft()
            yield outcome

    def _connect(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise ValueError(
                "scheduler needs Dask: install exactrl with the extra cluster"
            ) from None
        try:
            self._client = self._stack.enter_context(
                Client(address, timeout=PATIENCE, set_as_default=False)
            )
        except OSError as error:
            raise ValueError(f"scheduler {address!r} cannot be reached: {error}") from None
