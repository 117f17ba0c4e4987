"""A model that the user writes out as text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from densiq.base import checks
from densiq.base.errors import InputError
from densiq.formulas.formula import Formula, symbol
from densiq.formulas.parser import check_name, parse
from densiq.models.diffusion import Diffusion, Floor
from densiq.models.named.model import Economy, Model, moved, size_of
from densiq.models.piecewise import Parameter

MAX_STATES, MAX_NOISES, MAX_PARAMETERS = 500, 500, 5000


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Sde(Model):
    """dX = drift[X] dt + the sum over noises W of diffusion[X][W] dW, in the states, parameters and t.

    The drifts are used as they stand: `rate` only discounts. Delta moves the states or parameters named
    in `spots`, by default the first state, and vega those in `vols`.
    """

    state: Mapping[str, float]
    diffusion: Mapping[str, Mapping[str, str | float]]
    drift: Mapping[str, str | float] = field(default_factory=dict)
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    correlations: Mapping[tuple[str, str], float] = field(default_factory=dict)
    floors: Mapping[str, Floor] = field(default_factory=dict)
    spots: Sequence[str] | None = None
    vols: Sequence[str] = ()

    def economy(self, rate: float) -> Economy:
        for name, row in self.diffusion.items():
            checks.instance(f"diffusion.{name}", row, Mapping, "a dict of formulas by noise")
        noises = {noise for row in self.diffusion.values() for noise in row}
        groups = (
            ("state", self.state, MAX_STATES),
            ("parameters", self.parameters, MAX_PARAMETERS),
            ("diffusion", noises, MAX_NOISES),
        )
        for group, names, most in groups:
            if len(names) > most:
                raise InputError(group, f"must hold at most {most} names, got {len(names)}")
            for name in names:
                check_name(group, name)
        known = {name: symbol(name) for name in (*self.state, *self.parameters)}
        for group, formulas in (("drift", self.drift), ("diffusion", self.diffusion)):
            for name in formulas:
                checks.one_of(group, name, self.state)
        for group, listed in (("spots", self.spots or ()), ("vols", self.vols)):
            if isinstance(listed, str):
                raise InputError(group, f"must be a list of names, got {listed!r:.60}")
            for index, name in enumerate(listed):
                checks.one_of(f"{group}.{index}", name, known)

        def read(place: str, text: str | float) -> Formula | float:
            return parse(text, field=place, names=known) if isinstance(text, str) else text

        diffusion = Diffusion(
            state=self.state,
            parameters=self.parameters,
            drift={name: read(f"drift.{name}", text) for name, text in self.drift.items()},
            volatility={
                name: {noise: read(f"diffusion.{name}.{noise}", text) for noise, text in row.items()}
                for name, row in self.diffusion.items()
            },
            correlations=self.correlations,
            floors=self.floors,
        )
        return Economy(diffusion, tuple(map(symbol, self._moved_by("delta"))), positive=False)

    def bumped(self, greek: str, share: float) -> tuple[Self, float] | None:
        if not (names := self._moved_by(greek)):
            return None
        amount = share * size_of([{**self.state, **self.parameters}[name] for name in names])

        def bump(group: Mapping[str, Parameter]) -> dict[str, Any]:
            return {name: moved(value, amount) if name in names else value for name, value in group.items()}

        return replace(self, state=bump(self.state), parameters=bump(self.parameters)), amount

    def _moved_by(self, greek: str) -> Sequence[str]:
        return self.vols if greek == "vega" else self.spots or list(self.state)[:1]
