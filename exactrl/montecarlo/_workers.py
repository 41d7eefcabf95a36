"""Running batches on threads or on a Dask cluster, through joblib, with a progress bar."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, Self

from exactrl.montecarlo._batch import Job, Outcome
from exactrl.numerics._checks import integer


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
        from joblib import Parallel, delayed

        parallel = Parallel(self._count, prefer="threads", return_as="generator", batch_size=1)
        results = parallel(delayed(job.__call__)(number, size) for number in numbers)
        try:
            for _ in numbers:
                yield next(results)
        except BaseException:  # Ctrl-C, an error, or a caller that has enough
            job.stop.raised = True
            raise
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib remarks on results that were not used
                results.close()

    def _connect(self, address: str) -> None:
        from joblib import parallel_config

        try:
            from distributed import Client
        except ImportError:
            raise ValueError(
                "scheduler needs Dask: install exactrl with the extra cluster"
            ) from None
        try:
            self._stack.enter_context(Client(address, timeout=10))
        except OSError as error:
            raise ValueError(f"scheduler {address!r} cannot be reached: {error}") from None
        self._stack.enter_context(parallel_config(backend="dask"))
