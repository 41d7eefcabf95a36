"""From a machine and the laws of its points to a run length."""

from typing import Any

from exactrl.numerics._formulas import precision_for
from exactrl.numerics._precision import Precision
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._markov import ChainRunLength, change_of
from exactrl.solvers.finite._machine import Machine, MachineLaw
from exactrl.solvers.phase1._threshold import AverageOverThreshold
from exactrl.statistics._exceedance import ExceedanceLaw
from exactrl.statistics._lattice import Lattice
from exactrl.statistics._law import Timeline


def machine_run_length(machine: Machine, points: Timeline, precision: Precision) -> RunLength:
    """The run length of a machine. For exceedances it is averaged over their threshold."""
    before: Any = points.before
    law: Any = points.final
    if isinstance(law, ExceedanceLaw):
        return RunLength(AverageOverThreshold(machine, points), precision)

    length = MachineLaw(machine, law, before, points.start, points.tau)
    laws = (law, before) if points.delayed else (law,)
    change = change_of(length.pair, lambda: _able_to_hold(precision, machine, law, before))
    return ChainRunLength(length, _able_to_hold(precision, machine, *laws), change)


def _able_to_hold(precision: Precision, machine: Machine, *laws: Lattice) -> Precision:
    """An exact arithmetic must know the irrational numbers and symbols in the laws' chances."""
    if not precision.exact:
        return precision
    return precision_for([formula for law in laws for formula in machine.formulas(law)], None, True)
