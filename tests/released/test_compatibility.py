"""Calls written against earlier releases keep their meaning."""

import pytest
import sympy

import exactrl as rl


@pytest.mark.parametrize(("kind", "text"), [(rl.Trend, "trend-6"), (rl.Alternate, "alternate-6")])
def test_the_length_of_a_rule_on_order_is_also_n(kind, text):
    rule = kind(n=6)
    assert (rule, rule.n, str(rule)) == (kind(6), 6, text)


def test_the_matrix_of_a_multivariate_t_is_also_shape():
    matrix = [[2, 1], [1, 2]]
    named, placed = (
        rl.simulate(rl.MDSE(0.1, 2), process, reference=50, reps=10, rng=1).lengths.tolist()
        for process in (rl.MultivariateT(shape=matrix, df=3), rl.MultivariateT(matrix, 3))
    )
    assert named == placed


def test_both_names_at_once_are_refused():
    with pytest.raises(TypeError, match="exactly one of w and n"):
        rl.Trend(w=6, n=7)


def test_a_table_without_digits_holds_floats():
    designs = rl.table("shewhart", shift=[sympy.Rational(1, 2)])
    assert list(designs[["shift", "arl", "sdrl"]].dtypes) == [float] * 3
    assert designs.arl[0] == pytest.approx(rl.Shewhart().arl(0.5), rel=1e-10)
