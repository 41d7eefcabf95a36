"""Proved bounds on run lengths. docs/proofs.md states each argument.

A proof reads a law's constants and bounds every error in ball arithmetic. The solvers' balls bound
rounding alone, and often drop their radii. So a number of theirs is only a guess, to be verified.

Importing this package registers its proofs with `RunLength.bounds`. Each is loaded only when it is
needed, to keep python-flint out of start-up.
"""

from exactrl.runlength._bounds import NoProof, Proof, proof_of
from exactrl.runlength._chain_pair import LawAfterChange
from exactrl.solvers.finite._analytical_runs import ChainLawInRuns
from exactrl.solvers.integral.nystrom._law import NystromLaw
from exactrl.solvers.phase1.estimates._law import AverageOverEstimates
from exactrl.solvers.phase1.order_statistics._average import AverageOverLimits


@proof_of.register
def _of_finite_chain(law: LawAfterChange | ChainLawInRuns) -> Proof:
    from exactrl.solvers.proofs._finite_chain import FiniteChainProof

    return FiniteChainProof(law)


@proof_of.register
def _of_recursion(law: NystromLaw) -> Proof:
    from exactrl.solvers.proofs._recursions import recursion_proof

    return recursion_proof(law._recursion, law._points)


@proof_of.register
def _of_precedence_chart(law: AverageOverLimits) -> Proof:
    from exactrl.solvers.proofs._precedence import PrecedenceProof
    from exactrl.solvers.proofs._precedence_after_change import ChangedPrecedenceProof

    model = law.model
    if model.start != "zero":
        raise NoProof("for a precedence chart in a steady state or after tau points")
    if model.outer:
        raise NoProof("for a precedence chart with outer limits")
    return PrecedenceProof(model) if model.change.in_control else ChangedPrecedenceProof(model)


@proof_of.register
def _of_estimated_parameters(law: AverageOverEstimates) -> Proof:
    from exactrl.solvers.proofs._estimated_shewhart import EstimatedShewhartProof

    return EstimatedShewhartProof(law)
