"""The confidence intervals, against tables and against simulation."""

import numpy as np
import pytest
from scipy.stats import binomtest

from jcodesign.studies.statistics import median, share


@pytest.mark.parametrize(
    ("count", "ranks", "confidence"),
    [(2, (1, 2), 0.5), (5, (1, 5), 0.9375), (10, (2, 9), 0.9785), (20, (6, 15), 0.9586)],
)
def test_the_interval_is_that_of_the_sign_test(count, ranks, confidence):
    found = median(np.random.default_rng(0).permutation(count) + 1.0)
    assert found.value == (count + 1) / 2
    assert (found.low, found.high) == ranks
    assert found.confidence == pytest.approx(confidence, abs=1e-4)


@pytest.mark.parametrize("count", [3, 6, 10, 31])
def test_the_interval_holds_a_skewed_median_as_often_as_it_says(count):
    found = median(np.random.default_rng(1).exponential(size=(count, 20_000)))
    held = (found.low <= np.log(2)) & (np.log(2) <= found.high)
    assert held.mean() == pytest.approx(found.confidence, abs=0.01)


def test_one_value_has_no_interval_and_none_has_no_median():
    assert median([3.0]).value == 3 and np.isnan(median([3.0])[1:]).all()
    assert np.isnan(median([])).all() and np.isnan(share(0, 0)).all()


@pytest.mark.parametrize(("hits", "count"), [(0, 4), (7, 10), (10, 10)])
def test_a_share_has_the_exact_interval(hits, count):
    found = share(hits, count)
    assert (found.low, found.high) == pytest.approx(tuple(binomtest(hits, count).proportion_ci()))
