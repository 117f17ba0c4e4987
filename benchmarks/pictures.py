"""Draws docs/images/methods.png: where each method is accurate."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import BoundaryNorm

from densiq import Auto, Expansion, Hagan, Pde, Sabr, Smile, solve

EXPIRIES, VOLS_OF_VOL = np.geomspace(0.05, 30, 20), np.linspace(0.1, 1.2, 12)
METHODS = {
    "hagan": {"method": Hagan()},
    "expansion, order 5, raw": {"method": Expansion(), "improve": False},
    "expansion, order 5, projected": {"method": Expansion()},
    "auto": {"method": Auto()},
}
LEVELS = [1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1]


def worst_errors(expiry, nu):
    if nu * nu * expiry > 10:
        return [np.nan] * len(METHODS)
    smile = {"forward": 0.03, "expiry": expiry, "model": Sabr(alpha=0.035, beta=0.5, rho=-0.3, nu=nu)}
    true = solve(Smile(**smile, method=Pde(level=5)))
    strikes = true.law.quantile(np.linspace(0.005 + true.law.absorbed_mass, 0.995, 25))
    vols = [solve(Smile(**smile, **options)).prices(strikes).normal_vol for options in METHODS.values()]
    return np.nan_to_num(np.abs(vols / true.prices(strikes).normal_vol - 1), nan=1).max(axis=1)


def draw():
    errors = np.array([[worst_errors(expiry, nu) for expiry in EXPIRIES] for nu in VOLS_OF_VOL])
    figure, axes = plt.subplots(1, len(METHODS), figsize=(13, 3.4), sharey=True, layout="constrained")
    for index, (axis, name) in enumerate(zip(axes, METHODS, strict=True)):
        colours = axis.pcolormesh(
            EXPIRIES,
            VOLS_OF_VOL,
            errors[..., index],
            cmap="RdYlBu_r",
            norm=BoundaryNorm(LEVELS, 256, extend="min"),
        )
        axis.set(xscale="log", xlabel="expiry, years", title=name, xlim=EXPIRIES[[0, -1]])
    axes[0].set_ylabel("vol of vol")
    figure.colorbar(colours, label="worst relative error in vol", format="%g")
    figure.suptitle("20% vol, beta 0.5, rho -0.3; strikes to the 0.5% tails; blank past nu² T = 10", size=10)
    figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "methods.png", dpi=90)


if __name__ == "__main__":
    draw()
