"""A tail that is known only roughly is refused where it matters, and nowhere else."""

import pytest
from scipy import special
from support import close
from test_scipy_families import OnlyCdf

import exactrl as rl


def test_a_rough_tail_beside_a_large_one():
    expected = 1 / (special.expit(-1) + special.expit(-39))
    assert close(rl.Shewhart(L=20).arl(-19, dist=OnlyCdf()), expected)


@pytest.mark.parametrize("shift", [0, [0, 1]])
@pytest.mark.parametrize("L", [20, 50])
def test_a_rough_tail_that_matters(shift, L):
    with pytest.raises(rl.AccuracyError):
        rl.Shewhart(L=L).arl(shift, dist=OnlyCdf())
