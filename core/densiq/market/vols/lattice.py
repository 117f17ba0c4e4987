"""Weights on the points of a cube, which need not fill a rectangle."""

from collections.abc import Mapping

from densiq.market.vols.mixing import Weights, linear_weights
from densiq.market.vols.nodes import SmileNode


class CubeLattice:
    """Linear in tenor along each quoted expiry, and then linear in expiry. It is level past its edges."""

    def __init__(self, nodes: Mapping[tuple[float, float], SmileNode]) -> None:
        self._nodes = nodes
        self._tenors: dict[float, list[float]] = {}
        for expiry, tenor in sorted(nodes):
            self._tenors.setdefault(expiry, []).append(tenor)

    def weights(self, expiry: float, tenor: float) -> tuple[Weights, bool]:
        """And whether the point lies among the quotes. Expiries that reach the tenor are preferred."""
        rows = [row for row, tenors in self._tenors.items() if tenors[0] <= tenor <= tenors[-1]]
        inside = bool(rows) and rows[0] <= expiry <= rows[-1]
        if not inside:
            rows = list(self._tenors)
        weights = {}
        for row, by_expiry in linear_weights(rows, expiry):
            tenors = self._tenors[rows[row]]
            for column, by_tenor in linear_weights(tenors, tenor):
                weights[self._nodes[rows[row], tenors[column]].solved()] = by_expiry * by_tenor
        return weights, inside
