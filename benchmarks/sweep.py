"""2,000 calls that a user might make: how many are answered, how fast, and with which values.

    python benchmarks/sweep.py                  run them, and compare with the kept values
    python benchmarks/sweep.py --under 0.1      only those that were quick when recorded
    python benchmarks/sweep.py --record         run and keep those that have no record yet
    python benchmarks/sweep.py --record --again --match CUSUM       replace some records
    python benchmarks/sweep.py --kept           run nothing, and report on the records

A call's text can be pasted into Python after `import exactrl as rl; from scipy import stats`.
The exit status is 1 if a kept value has changed or is no longer given, or if a call crashed.
"""

import argparse
import csv
import importlib
import multiprocessing
import re
import signal
import sys
import time
import traceback
import warnings
from collections import Counter, defaultdict
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import mpmath
from _sweep_calls import PREAMBLE, Call, calls

import exactrl as rl

KEPT = Path(__file__).with_name("sweep-values.csv")
PROMPT = 2.0  # seconds within which a user should have an answer or a refusal
MEMORY = 4 * 2**30  # bytes that a call may add, so that none can exhaust the machine
DIGITS = 40  # kept of an exact result, or of one that was asked for with `digits`
NEGLIGIBLE = 1e-270  # smaller floats are promised only in absolute terms
CONSTANTS = ("lam", "k", "L", "h", "limits", "a", "b")  # what a design can choose


class Result(NamedTuple):
    """What became of a call: a row of the kept file."""

    call: str
    outcome: str  # "answered", "refused", "crashed" or "stopped", which is at the time limit
    seconds: float
    value: str  # the numbers of an answer, separated by spaces, or else the error's message


def numbers(value: Any) -> list[str]:
    """The numbers of an answer, as text. Those of a designed chart are its constants."""
    if isinstance(value, rl.Chart):
        return numbers([getattr(value, name, None) for name in CONSTANTS])
    if isinstance(value, list | tuple):
        return [number for part in value for number in numbers(part)]
    if value is None or callable(value):
        return []
    if hasattr(value, "evalf"):
        return [str(value.evalf(DIGITS)).replace("oo", "inf")]
    if isinstance(value, mpmath.mpf):
        return [mpmath.nstr(value, DIGITS)]
    return [repr(float(value))]


def is_refusal(error: Exception) -> bool:
    """Whether exactrl declined on purpose. A ValueError from within numpy, say, is a crash."""
    if not isinstance(error, rl.AccuracyError | ValueError | TypeError):
        return False
    if "unexpected keyword argument" in str(error):
        return True
    last = traceback.extract_tb(error.__traceback__)[-1]
    ours = Path(last.filename).is_relative_to(Path(rl.__file__).parent)
    return ours and (last.line or "").startswith("raise")


def evaluate(text: str) -> Result:
    """Make one of the sweep's own calls, in this process."""
    names: dict[str, Any] = {}
    exec(PREAMBLE, names)
    began = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore"):
            answer = eval(text, names)
        seconds = time.process_time() - began
        value = " ".join(numbers(answer))
        outcome = "crashed" if "nan" in value else "answered"
    except Exception as error:
        seconds = time.process_time() - began
        value = " ".join(f"{type(error).__name__}: {error}".split())
        outcome = "refused" if is_refusal(error) else "crashed"
    return Result(text, outcome, round(seconds, 3), value)


def work(text: str, limit: float, pipe: Connection) -> None:
    """A worker's life. The timer's signal ends it even in the middle of compiled code."""
    import resource  # Windows lacks it, and can still compare values by `evaluate`

    held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (held + MEMORY, held + MEMORY))
    signal.setitimer(signal.ITIMER_PROF, limit)
    result = evaluate(text)
    signal.setitimer(signal.ITIMER_PROF, 0)
    pipe.send(result)


def run(text: str, limit: float) -> Result:
    """Make a call in a process of its own, where it finds nothing cached by earlier calls."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    worker = context.Process(target=work, args=(text, limit, sender))
    worker.start()
    sender.close()
    try:
        # A deadlock uses no CPU time, so it is caught by the clock, with room for a busy machine.
        if receiver.poll(100 * limit):
            return receiver.recv()
    except EOFError:
        worker.join()
        if worker.exitcode != -signal.SIGPROF:
            return Result(text, "crashed", 0, f"the process ended with status {worker.exitcode}")
    finally:
        worker.kill()
        worker.join()
        receiver.close()
    return Result(text, "stopped", limit, "")


def agree(value: str, kept: str, accuracy: float) -> bool:
    """Whether two answers can both be within a relative `accuracy` of the same truth."""
    if len(value.split()) != len(kept.split()):
        return False
    with mpmath.workdps(DIGITS + 10):
        for new, old in zip(value.split(), kept.split(), strict=True):
            x, y = mpmath.mpf(new), mpmath.mpf(old)
            allowed = 2 * accuracy * min(abs(x), abs(y)) + NEGLIGIBLE
            if not (x == y or abs(x - y) <= allowed):
                return False
    return True


def read(path: Path) -> dict[str, Result]:
    if not path.exists():
        return {}
    with path.open(newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file))[1:]
    return {call: Result(call, outcome, float(t), value) for call, outcome, t, value in rows}


def write(path: Path, kept: dict[str, Result], every: list[Call]) -> None:
    """Replace the file in one step, so that an interruption loses no record."""
    draft = path.with_suffix(".part")
    with draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(Result._fields)
        writer.writerows(kept[call.text] for call in every if call.text in kept)
    draft.replace(path)


def is_chosen(call: Call, record: Result | None, options: argparse.Namespace) -> bool:
    if not re.search(options.match, call.text):
        return False
    if options.under is not None and not (record and record.seconds < options.under):
        return False
    if options.unanswered and not (record and record.outcome != "answered"):
        return False
    if options.kept:
        return record is not None
    return not (options.record and record and not options.again)


def summarise(results: list[Result], slowest: int) -> None:
    """Print the shares of each outcome, the crashes, the slowest calls and the refusals."""
    counts = Counter(result.outcome for result in results)
    shares = {name: counts[name] for name in ("answered", "refused", "crashed", "stopped")}
    ended = [result for result in results if result.outcome != "stopped"]
    shares[f"within {PROMPT:g} s"] = sum(result.seconds <= PROMPT for result in ended)
    print(f"{len(results)} calls, {sum(result.seconds for result in results):.0f} s of CPU time")
    for name, count in shares.items():
        print(f"  {name:<11}{count:5} {count / len(results):7.1%}")

    print("\nCrashed:")
    for result in results:
        if result.outcome == "crashed":
            print(f"  {result.call}\n      {result.value}")

    print("\nSlowest:")
    by_time = sorted(results, key=lambda result: -result.seconds)
    for result in by_time[: max(slowest, sum(result.seconds > PROMPT for result in results))]:
        print(f"  {result.seconds:6.2f} s  {result.outcome:<8}  {result.call}")

    print("\nRefused, by message (# is any number), each with its shortest call:")
    groups = defaultdict(list)
    for result in results:
        if result.outcome == "refused":
            groups[re.sub(r"\b\d+([.,]\d+)*(e[-+]?\d+)?", "#", result.value)].append(result.call)
    for message, texts in sorted(groups.items(), key=lambda group: -len(group[1])):
        print(f"  {len(texts):4}  {message}\n          {min(texts, key=len)}")


def difference(call: Call, result: Result, record: Result | None) -> str | None:
    """How a result departs from its record: "changed", "lost", "gained", or not at all."""
    if record is None:
        return None
    if record.outcome != "answered":
        return "gained" if result.outcome == "answered" else None
    if result.outcome != "answered":
        return "lost"
    return None if agree(result.value, record.value, call.accuracy) else "changed"


def arguments() -> argparse.Namespace:
    """The options of the command line."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--every", type=int, default=1, metavar="K", help="only every K-th call")
    add("--match", default="", metavar="REGEX", help="only calls whose text matches")
    add("--under", type=float, metavar="T", help="only calls recorded as taking under T seconds")
    add("--unanswered", action="store_true", help="only calls recorded without an answer")
    add("--limit", type=float, default=10, help="seconds of CPU time for a call (10)")
    add("--slowest", type=int, default=10, metavar="N", help="list at least N slow calls (10)")
    add("--record", action="store_true", help="keep the results of calls that have no record")
    add("--again", action="store_true", help="with --record, replace existing records too")
    add("--kept", action="store_true", help="report on the records, and run nothing")
    add("--file", type=Path, default=KEPT, help="the records (sweep-values.csv)")
    return parser.parse_args()


def main() -> int:
    """Run the chosen calls, printing each departure from the records as it is found."""
    options, every = arguments(), calls()
    kept = read(options.file)
    chosen = [c for c in every[:: options.every] if is_chosen(c, kept.get(c.text), options)]
    if not chosen:
        print("No call is chosen.")
        return 0
    if options.kept:
        summarise([kept[call.text] for call in chosen], options.slowest)
        return 0

    print(f"exactrl from {Path(rl.__file__).parent}", flush=True)
    for library in ("scipy.stats", "sympy", "flint"):  # loaded once, and not in every worker
        importlib.import_module(library)
    results, differences = [], Counter[str | None]()
    for call in chosen:
        result, record = run(call.text, options.limit), kept.get(call.text)
        results.append(result)
        kind = difference(call, result, record)
        differences[kind if record else "unrecorded"] += 1
        if record and kind in ("changed", "lost"):
            print(f"{kind}: {call.text}\n    was {record.value}")
            print(f"    now {result.value or result.outcome}", flush=True)
        if options.record:
            kept[call.text] = result
            write(options.file, kept, every)
    summarise(results, options.slowest)
    kinds = ("changed", "lost", "gained", "unrecorded")
    print("\nAgainst the records:", ", ".join(f"{differences[kind]} {kind}" for kind in kinds))
    crashed = any(result.outcome == "crashed" for result in results)
    return int(crashed or differences["changed"] + differences["lost"] > 0)


if __name__ == "__main__":
    sys.exit(main())
