import numpy as np
from scipy.stats import qmc

from densiq.simulation.sobol import BITS, sobol_points


def test_the_points_are_scipys_however_they_are_split():
    points = np.vstack([sobol_points(0, 5, 128), sobol_points(5, 2**14 - 5, 128)])
    assert np.array_equal(points / 2**BITS, qmc.Sobol(128, scramble=False).random(2**14))
