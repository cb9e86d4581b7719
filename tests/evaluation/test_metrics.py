import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from qgnn.errors import QgnnError
from qgnn.evaluation import metrics


@pytest.fixture(scope="module")
def muons():
    """Evenly spaced in 1/pT above 2 GeV, with a log-normal estimate of width 0.2."""
    pt = 1 / np.linspace(0.5, 0, 1_000_000, endpoint=False)
    return pt, pt * np.exp(np.random.default_rng(0).normal(0, 0.2, len(pt)))


def test_mae():
    assert metrics.mae([2, 4, 10], [3, 2, 10]) == 1


def test_a_column_of_estimates_is_refused_rather_than_broadcast():
    with pytest.raises(QgnnError, match=r"\(3,\) and \(3, 1\)"):
        metrics.mae(np.ones(3), np.ones((3, 1)))


def test_the_change_of_one_seed_is_a_paired_t_test():
    rng = np.random.default_rng(1)
    pt, shared = rng.uniform(2, 20, 500), rng.normal(0, 1, 500)
    ours, theirs = pt + shared + rng.normal(0, 0.1, 500), pt + shared
    change = metrics.paired_change(pt, ours, theirs)
    assert change.value / change.error == pytest.approx(stats.ttest_rel(abs(ours - pt), abs(theirs - pt)).statistic)
    assert change.value == pytest.approx(abs(ours - pt).mean() - abs(theirs - pt).mean())


@pytest.mark.parametrize(
    ("ours", "theirs", "value", "error"),
    [([2, 4], [1, 3], 1, 0), ([2, 6], [1, 3], 2, 1), ([2, 6], [1], 3, 2), ([2, 6], [1, 1, 4], 2, math.sqrt(4 + 1))],
)
def test_the_change_includes_the_scatter_of_seeds(ours, theirs, value, error):
    pt = np.arange(5.0, 9)
    change = metrics.paired_change(pt, [pt + off for off in ours], [pt - off for off in theirs])
    assert (change.value, change.error) == pytest.approx((value, error))


def test_the_gaussian_follows_the_core_and_not_the_tails():
    x = np.linspace(-10, 10, 81)
    fit = metrics.fit_gaussian(x, 1000 * np.exp(-((x - 0.3) ** 2) / (2 * 0.8**2)) + 30 * (x > 6))
    assert (fit.height, fit.mean, fit.sigma) == pytest.approx((1000, 0.3, 0.8), rel=1e-3)
    assert metrics.fit_gaussian([0, 1, 2], [0, 9, 0]) is None


def test_resolution_is_the_median_and_half_the_central_range():
    pt = np.repeat([3.0, 10.0], 101)
    ratio = np.concatenate([np.linspace(0.6, 1.6, 101), np.full(101, 0.75)])
    found = metrics.resolution(pt, pt * ratio, [2, 4, 6, 10])
    assert found.muons.tolist() == [101, 0, 101]
    np.testing.assert_allclose(found.bias, [0.1, np.nan, -0.25])
    np.testing.assert_allclose(found.width, [0.34, np.nan, 0])
    by_eta = metrics.resolution(pt, pt * ratio, [1.2, 1.8, 2.4], against=np.repeat([2.0, 1.5], 101))
    np.testing.assert_allclose(by_eta.bias, [-0.25, 0.1])


@given(st.integers(1, 300).flatmap(lambda total: st.tuples(st.integers(0, total), st.just(total))))
def test_the_turn_on_has_clopper_pearson_intervals(counts):
    passed, total = counts
    curve = metrics.turn_on(np.full(total, 5), np.where(np.arange(total) < passed, 8, 7.9), 8, [4, 6, 8])
    interval = stats.binomtest(passed, total).proportion_ci(math.erf(0.5**0.5), "exact")
    assert (curve.efficiency[0], curve.low[0], curve.high[0]) == pytest.approx((passed / total, *interval))
    assert curve.muons.tolist() == [total, 0]
    assert np.isnan([curve.efficiency[1], curve.low[1], curve.high[1]]).all()


def test_bins_must_rise():
    with pytest.raises(QgnnError, match="rising"):
        metrics.turn_on([1], [1], 1, [3, 2])


def test_a_working_point_worked_by_hand():
    window = [(21, 10), *((22, estimate) for estimate in range(11, 20)), (23, 20)]
    pt, estimate = np.transpose([*window, (20.9, 1), (23.1, 1), (5, 11), (4, 10.9), (40, 1), (50, 11), (100, 3)])
    point = metrics.working_point(pt, estimate)
    passing = 9 / 22 + 1 / 23 + 1 / 5 + 1 / 50
    assert (point.cut, point.efficiency, point.plateau) == pytest.approx((11, 10 / 11, 1 / 2))
    assert point.rate == pytest.approx(passing / (1 / pt).sum())
    assert point.rate_over_perfect == pytest.approx(passing / (9 / 22 + 1 / 23 + 1 / 23.1 + 1 / 40 + 1 / 50 + 1 / 100))


def test_a_perfect_rate_is_the_integral_of_the_spectrum(muons):
    pt, _ = muons
    assert metrics.relative_rate(pt, pt, 20) == pytest.approx((2 / 20) ** 2, rel=1e-3)


def test_a_log_normal_estimator_has_its_analytic_cut_and_rate(muons):
    point = metrics.working_point(*muons, threshold=10)
    assert point.cut == pytest.approx(10 * math.exp(0.2 * stats.norm.ppf(0.1)), rel=0.01)
    assert point.rate_over_perfect == pytest.approx((10 / point.cut) ** 2 * math.exp(2 * 0.2**2), rel=0.01)


@given(st.floats(0.1, 10), st.floats(0.5, 2))
def test_a_working_point_depends_only_on_the_order_of_the_estimates(muons, factor, power):
    pt, estimate = (values[::200] for values in muons)
    plain, bent = metrics.working_point(pt, estimate), metrics.working_point(pt, factor * estimate**power)
    assert (bent.efficiency, bent.rate, bent.plateau) == (plain.efficiency, plain.rate, plain.plateau)


def test_a_constant_passes_everything(muons):
    point = metrics.working_point(muons[0], np.full_like(muons[0], 4))
    assert (point.rate, point.plateau) == (1, 1)


def test_a_cut_needs_muons_at_the_threshold():
    with pytest.raises(QgnnError, match="between 21 and 23 GeV to set its cut, and there are 9"):
        metrics.efficient_cut([22] * 9 + [5] * 50, [1] * 59)
