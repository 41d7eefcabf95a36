"""Computing the cells of a table on several processes, or on a Dask cluster.

Threads would not help, since most of a computed run length's time is spent in Python. Results,
warnings and the first error all come back in the order of the tasks, whoever ran them.
"""

import math
import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from exactrl.montecarlo._workers import Workers
from exactrl.numerics._silence import recorded, silenced, this_process
from exactrl.runlength._portable import pickled, unpickled

Task = TypeVar("Task")
Result = TypeVar("Result")

_BATCHES = 64  # enough to keep a few workers evenly busy, and few enough to cost nothing to send


class TaskPool(Workers):
    """A context in which to map functions over tasks. Without `workers`, it uses this process."""

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        description: str,
        classes: Sequence[type] = (),
    ) -> list[Result]:
        """The function's result for each task. The progress bar shows the description.

        `classes` are those of any charts in the results. A user's class travels by value, and if it
        came back so, it would overwrite the user's own.
        """
        if self._bar is not None:
            self._bar.reset(self._task, description=description, total=len(tasks))
        is_local = len(tasks) < 2 or (self._client is None and self._count < 2)
        results = []
        for result in (
            map(function, tasks) if is_local else self._elsewhere(function, tasks, classes)
        ):
            results.append(result)
            self.report(len(results), len(tasks))
        return results

    def _elsewhere(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], classes: Sequence[type]
    ) -> Iterator[Any]:
        """The results of the tasks in order, computed in batches by other processes.

        A worker's warnings and errors are raised again here.
        """
        size = math.ceil(len(tasks) / max(_BATCHES, 4 * self._count))
        starts = range(0, len(tasks), size)
        try:
            batches = [pickled(tasks[at : at + size]) for at in starts]
            job = _Batches(pickled((function, classes, this_process())), batches)
        except (pickle.PicklingError, TypeError) as error:
            raise ValueError(
                f"the charts cannot be sent to a worker: {error}. Leave out workers and scheduler"
            ) from None
        numbers = range(len(starts))
        answers: Any
        if self._client is not None:
            answers = self._remote(cast(Any, job), iter(numbers), size)
        else:
            from joblib import Parallel, delayed

            parallel = Parallel(min(self._count, len(starts)), return_as="generator", batch_size=1)
            answers = parallel(delayed(_run)(job.function, batch) for batch in job.batches)
        try:
            for answer in answers:
                results, remarks, failure = unpickled(answer, classes)
                for remark in remarks:
                    warnings.warn(remark, stacklevel=2)
                if failure is not None:
                    raise failure
                yield from results
        finally:
            with silenced():  # joblib remarks on unused results
                answers.close()


@dataclass(frozen=True)
class _Batches:
    """A pickled function and its batches of tasks, in the form that a cluster's workers call."""

    function: bytes
    batches: list[bytes]

    def __call__(self, number: int, size: int) -> bytes:
        return _run(self.function, self.batches[number])


def _run(function: bytes, batch: bytes) -> bytes:
    """The results of a batch, with its warnings and any error, pickled."""
    results, error = [], None
    compute, classes, caller = pickle.loads(function)
    with recorded(caller) as caught:
        try:
            results = list(map(compute, pickle.loads(batch)))
        except (ValueError, TypeError, ArithmeticError) as raised:
            error = raised
    return pickled((results, [each.message for each in caught], error), classes)
