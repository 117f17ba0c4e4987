"""What the smile pipeline asks of a model. `sabr.engine` and `svi` are the two that answer.

A `SmileModel` is the user's parameters, some perhaps left to calibration. Its `Engine` is a module, which
`smiles.engines` looks up once for each smile, so a model's kernels run with no dispatch inside them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

from densiq.base.arrays import Floats
from densiq.base.errors import Notice
from densiq.calibration.quotes import Quotes
from densiq.calibration.report import Fit
from densiq.calibration.terms import Terms
from densiq.laws.approximation import Approximation, Shape
from densiq.methods import Menu, Method


class SmileModel(Protocol):
    """A frozen dataclass of parameters. `name` is its `type` in a request."""

    name: ClassVar[str]

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the parameters that are left to calibration."""


class Process(Protocol):
    """A forward under a model up to one expiry, with every number known: a named tuple of floats."""

    @property
    def forward(self) -> float: ...

    @property
    def expiry(self) -> float: ...

    @property
    def shift(self) -> float: ...

    @property
    def beta(self) -> float:
        """The backbone: 0 if normal vols stay put as the forward moves, and 1 if lognormal ones do."""

    @property
    def floor(self) -> float:
        """The lowest value that the forward can take, or minus infinity."""

    @property
    def deviation(self) -> float:
        """The forward's standard deviation at expiry, roughly."""

    @property
    def model(self) -> SmileModel: ...

    def _replace(self, *, forward: float = ...) -> Self: ...


@dataclass(slots=True)  # built for every smile, and several times cheaper than a frozen one
class RawLaw:
    """One method's prices for one process, before the projection.

    method: with every choice that it made filled in.
    advice: what to try when an error passes the tolerance.
    reference: better prices to measure against, for a method with no estimate of its own.
    tail_error: for a method that says nothing beyond the trusted range (low, high), the relative error in
        vol that the projection's tails add at each strike.
    standard_error: of each undiscounted price, for a simulation.
    """

    process: Process
    method: Method
    prices: Approximation
    advice: str
    warnings: tuple[Notice, ...] = ()
    reference: Callable[[], Approximation] | None = None
    tail_error: Callable[[float, float, Floats], Floats] | None = None
    standard_error: Callable[[Floats], Floats] | None = None


class Calibrated(NamedTuple):
    """`raw` is by the method that the parameters were fitted with. `warnings` include its own."""

    raw: RawLaw
    fit: Fit
    warnings: tuple[Notice, ...]


class RiskFactor(NamedTuple):
    """A number that a Greek moves, between `low` and `high`.

    `scale` is a large change, and `at` the process at another value.
    """

    value: float
    scale: float
    at: Callable[[float], Process]
    low: float = 0.0
    high: float = math.inf


class Risks(NamedTuple):
    """How a model is bumped. A Greek whose risk factor is None does not exist.

    level_per_forward: how far `level` moves, on average, with a unit move of the forward. NaN if unknown.
    true_methods: one whose raw prices are the model's own, and then any coarser one that shows its error.
    bump_truth: whether to bump the first of them in place of the projection that is served.
    """

    level: RiskFactor
    expiry: RiskFactor
    true_methods: tuple[Method, ...]
    bump_truth: bool = False
    correlation: RiskFactor | None = None
    vol_of_vol: RiskFactor | None = None
    level_per_forward: float = math.nan


class Engine(Protocol):
    """The models and processes here are the engine's own. A `method` has passed through its `METHODS`."""

    METHODS: Menu
    # The parameter that sets the smile's level: `match_atm` moves it, and its meaning depends on the shift.
    LEVEL: str

    def is_floored(self, model: Any) -> bool:
        """Whether the forward stays above -shift."""

    def process_of(self, model: Any, terms: Terms) -> Process:
        """For a model with no free parameter."""

    def calibrate(self, model: Any, quotes: Quotes, terms: Terms, method: Method) -> Calibrated: ...

    def approximate(self, process: Any, method: Method) -> RawLaw: ...

    def shape_of(self, process: Any) -> Shape: ...

    def risks_of(self, process: Any, asked: Method, used: Method) -> Risks:
        """`used` is what the method that was `asked` for became."""
