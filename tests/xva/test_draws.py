"""The rotation of the paths' normals."""

from itertools import islice

import numpy as np
import pytest

from densiq.credit.paths.draws import batches


def paths(correlation, dates, times, count, seed=0):
    """By noise, date after today and path."""
    drawn = islice(batches(np.array(correlation), dates, times, seed=seed), count)
    return np.concatenate([moves.cumsum(axis=1) for moves in drawn], axis=2)


@pytest.mark.parametrize("every", [1, 7, 200])
def test_paths_keep_the_brownian_covariance(every):
    dates = np.append(0.0, np.random.default_rng(every).exponential(0.1, 90).cumsum())
    first, second = paths([[1, 0.6], [0.6, 1]], dates, dates[::every], 64)
    wanted, scale = np.minimum.outer(dates[1:], dates[1:]), np.sqrt(np.outer(dates[1:], dates[1:]))
    # Five standard errors of 8,192 random pairs.
    for other, rho in ((first, 1.0), (second, 0.6)):
        assert np.abs((first @ other.T / first.shape[1] - rho * wanted) / scale).max() < 5 * np.sqrt(2 / 8192)


def test_one_valuation_date_takes_one_sobol_coordinate():
    """The mean of a smooth function of one coordinate errs as 1 / paths, where random ones would by 1%."""
    dates = np.linspace(0, 10, 101)
    for seed in range(4):
        level = paths([[1.0]], dates, dates[[37]], 64, seed)[0, 36]
        assert level.clip(0).mean() == pytest.approx(np.sqrt(3.7 / (2 * np.pi)), rel=1.5e-3)
