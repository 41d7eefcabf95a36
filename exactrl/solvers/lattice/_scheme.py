"""From a machine and the laws of its points to a run length."""

from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._formulas import precision_for
from exactrl.numerics._precision import Precision
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._markov import ChainRunLength
from exactrl.solvers.lattice._machine import Machine, OnLattice
from exactrl.solvers.lattice._threshold import OverThreshold
from exactrl.statistics._exceedance import Exceeding
from exactrl.statistics._lattice import Lattice
from exactrl.statistics._law import Timeline


def on_lattice(machine: Machine, points: Timeline, precision: Precision) -> RunLength:
    before, law = points.before, points.final
    assert isinstance(before, Lattice) and isinstance(law, Lattice)
    if isinstance(law, Exceeding):
        if points.delayed:
            raise AccuracyError("for exceedances, only start='zero' is computed: use simulate")
        return RunLength(OverThreshold(machine, law), precision)
    if precision.exact:
        formulas = [*law.formulas(), *(before.formulas() if points.delayed else ())]
        precision = precision_for(formulas, None, True)
    return ChainRunLength(OnLattice(machine, law, before, points.start, points.tau), precision)
