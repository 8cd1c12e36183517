"""The Monte Carlo tests on arrays, against definitions written out and against exchangeability."""

import numpy as np
import pytest

from mlgcp.analysis.uncertainty.envelopes import global_test, rank_length_order, standardised


def by_definition(curves):
    """Sort each row's two-sided ranks, and compare the lists as words are in a dictionary."""
    words = []
    for row in curves:
        below, equal = (curves < row).sum(axis=0), (curves == row).sum(axis=0)
        rank = below + (equal + 1) / 2
        words.append(sorted(np.minimum(rank, len(curves) + 1 - rank)))
    return [sum(other <= word for other in words) for word in words]


def noise(rng, rows=40, pairs=6, lags=8):
    """Skewed, correlated along the lags, and with another scale in each cell."""
    walks = rng.normal(size=(rows, pairs, lags)).cumsum(axis=2) / np.sqrt(np.arange(1, lags + 1))
    return np.exp(0.3 * walks) * rng.uniform(0.1, 10, (pairs, lags))


@pytest.mark.parametrize("shape", [(2, 1, 1), (7, 1, 1), (20, 1, 3), (41, 6, 10)])
@pytest.mark.parametrize("tied", [False, True])
def test_rank_length_order_is_that_of_the_definition(shape, tied):
    rng = np.random.default_rng(shape)
    curves = rng.poisson(2, shape).astype(float) if tied else rng.normal(size=shape)
    for lengths in (np.ones(shape[2], int), rng.integers(1, 5, shape[2])):
        stretched = np.repeat(curves, lengths, axis=2).reshape(shape[0], -1)
        assert rank_length_order(curves, lengths).tolist() == by_definition(stretched)


def test_each_row_is_standardised_by_the_others():
    values = noise(np.random.default_rng(0), rows=9)
    for row, found in enumerate(standardised(values, 0.5)):
        others = np.delete(values, row, axis=0)
        spread = np.maximum(others.std(axis=0, ddof=1), 0.5)
        np.testing.assert_allclose(found, (values[row] - others.mean(axis=0)) / spread)


@pytest.mark.parametrize("seed", range(3))
def test_p_values_are_exactly_uniform_as_each_row_takes_its_turn_as_the_data(seed):
    values = noise(np.random.default_rng(seed), lags=30)
    verdicts = [global_test(np.roll(values, -row, axis=0), 1e-9, 0.9) for row in range(40)]
    np.testing.assert_allclose(sorted(v.p_value for v in verdicts), np.arange(1, 41) / 40)
    assert 2 <= sum((v.pair_p_value <= 0.1).any() for v in verdicts) <= 4


def test_p_values_are_uniform_over_independent_samples():
    from scipy.stats import chisquare

    rng = np.random.default_rng(1)
    places = [round(20 * global_test(noise(rng, rows=20), 1e-9, 0.9).p_value) for _ in range(300)]
    assert chisquare(np.bincount(places, minlength=21)[1:]).pvalue > 0.01


def test_envelopes_are_left_exactly_when_the_tests_reject():
    rng, seen = np.random.default_rng(2), set()
    for _ in range(100):
        values = noise(rng)
        values[0, : rng.integers(7), : rng.integers(9)] *= rng.uniform(0.3, 2.5)
        verdict = global_test(values, 1e-9, 0.9)
        outside, pair_outside = (
            ((values[0] < lower) | (values[0] > upper)).any(axis=1)
            for lower, upper in (verdict.envelope, verdict.pair_envelope)
        )
        assert outside.any() == (verdict.p_value <= 0.1)
        assert (pair_outside == (verdict.pair_p_value <= 0.1)).all()
        assert verdict.p_value <= verdict.pair_p_value.min()
        seen.add((outside.any(), pair_outside.any()))
    assert seen == {(False, False), (True, False), (True, True)}


def test_one_bad_cell_is_found_among_500_pairs_where_rank_length_alone_fails():
    values = np.random.default_rng(3).normal(size=(40, 500, 25))
    values[0, 123, 0] = -9
    verdict = global_test(values, 1e-9, 0.95)
    assert verdict.p_value == 1 / 40
    assert verdict.rank_length_p_value > 0.05
    assert np.flatnonzero(verdict.pair_p_value <= 0.05).tolist() == [123]
    assert verdict.deviation[123] < -6


def test_a_slight_misfit_everywhere_is_found_though_no_pair_stands_out():
    values = np.random.default_rng(4).normal(size=(40, 200, 25))
    values[0] = np.clip(1.3 * values[0], -3, 3)
    verdict = global_test(values, 1e-9, 0.95)
    assert verdict.p_value == 2 / 40
    assert verdict.pair_p_value.min() > 0.05


def test_identical_rows_are_no_evidence():
    verdict = global_test(np.ones((40, 3, 4)), 0.1, 0.95)
    assert verdict.p_value == verdict.pair_p_value.min() == 1
