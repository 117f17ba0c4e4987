"""A solved smile as one expiry of an underlying, which can be projected again under limits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import Notice
from densiq.base.notices import listing
from densiq.laws import grid
from densiq.laws.draft import Draft
from densiq.laws.law import Law
from densiq.laws.options import Projection, options_of
from densiq.laws.projection import REPRICED, Projected, smooth_projection
from densiq.laws.repricing import NO_LIMITS, Bands, Limits
from densiq.smiles.smile import Smile
from densiq.smiles.solution import Solution
from densiq.surfaces.order import ROUNDING, Frame, at_the_money

# Without quotes, one band at the money stands in for them. It is too wide to bind or to pull.
LOOSE = 1e4
FAINT = 1e-6  # the share of another density that keeps a prior positive where its own is zero


@dataclass(frozen=True, eq=False)
class Slice:
    """`alone` is the smile solved by itself. `revised` is the projection that its neighbours forced.

    `stretched` is the law that takes the place of its own as the one to stay near, if it had to move far.
    """

    smile: Smile
    alone: Solution
    revised: Projected | None = None
    stretched: Law | None = None

    @property
    def law(self) -> Law:
        return self.alone.law if self.revised is None else self.revised.law

    @property
    def floor(self) -> float:
        return self.alone._terms.floor

    @cached_property
    def frame(self) -> Frame:
        return Frame.of(self.law.forward, self.floor)

    @cached_property
    def normalised(self) -> Law:
        """The law of the moneyness."""
        return self.frame.normalised(self.law)

    @cached_property
    def bands(self) -> Bands:
        """The quotes as the fit took them, centred on the law to stay near, and widened to hold it."""
        bands = self._quoted_bands
        mid = np.maximum(self._home.time_value(bands.strikes), ROUNDING * bands.mid)
        return bands._replace(mid=mid, low=np.minimum(bands.low, mid), high=np.maximum(bands.high, mid))

    @property
    def _home(self) -> Law:
        return self.stretched or self.alone.law

    @cached_property
    def misses(self) -> Floats:
        """How far the neighbours have pushed each quote outside its band, as a share of its vol."""
        bands = self._quoted_bands
        prices = self.law.time_value(bands.strikes)
        shares = np.abs(prices - prices.clip(bands.low, bands.high)) / bands.scale
        return np.where(np.isin(bands.strikes, self.alone.missed), 0.0, shares)

    @property
    def newly_missed(self) -> Floats:
        return self._quoted_bands.strikes[self.misses > REPRICED]

    @cached_property
    def _quoted_bands(self) -> Bands:
        if self.alone._measured is None:
            price = at_the_money(self.alone.law)
            strikes, mid = np.array([self.law.forward]), np.array([price])
            return Bands(strikes, mid, low=np.zeros(1), high=LOOSE * mid, scale=mid, weights=np.ones(1))
        return self.alone._measured.bands

    @property
    def options(self) -> Projection:
        return options_of(self.smile.improve)

    @property
    def held(self) -> tuple[str, ...]:
        """The user's constraints that the law meets."""
        return tuple(name for name in self.options.soft_constraints() if name not in self._dropped)

    @property
    def _dropped(self) -> tuple[str, ...]:
        projected = self.revised or self.alone._projected
        return () if projected is None else projected.dropped

    def prior_on(self, x: Floats) -> Floats:
        """The ordinates that the law should stay near, on a grid that extends the slice's own."""
        law = self._home
        faint = FAINT * _padded(self.alone._draft.kernel, self.alone._draft.x, law.x)
        return _padded(np.where(law.ordinates > 0, law.ordinates, faint), law.x, x)

    def reshaped(self, normalised: Law) -> "Slice":
        """The slice with another law of the moneyness. It stays as it is if its constraints forbid that."""
        frame = self.frame
        ordinates = np.append(normalised.absorbed_mass, normalised.density / frame.unit)
        nodes, forward = frame.strikes(normalised.x), self.law.forward
        distinct = np.diff(nodes, prepend=-np.inf) > 0  # next to a shifted floor, nodes can round to one
        law = Law(nodes[distinct], ordinates[np.append(True, distinct)], forward)
        moved = replace(self, stretched=law)
        x = grid.including(law.x, np.concatenate([[forward], self.bands.strikes, self.options.anchors()]))
        return moved.projected(x, moved.prior_on(x), NO_LIMITS, self.held) or self

    def projected(self, x: Floats, prior: Floats, limits: Limits, kept: tuple[str, ...]) -> "Slice | None":
        """The slice nearest to `prior` under the limits and the constraints in `kept`, if one is found."""
        result = smooth_projection(self._draft_on(x), prior, self.options, self.bands, kept, limits)
        if result is None:
            return None
        dropped = tuple(name for name in self.options.soft_constraints() if name not in kept)
        return replace(self, revised=result._replace(dropped=dropped))

    @cached_property
    def solution(self) -> Solution:
        """The public result, with warnings that say what the neighbours changed."""
        if self.revised is None:
            return self.alone
        draft = self._draft_on(self.law.x)
        missed = np.sort(np.concatenate([self.alone.missed, self.newly_missed]))
        warnings = self.alone.warnings + self._notices()
        return replace(self.alone, _lay_out=draft, _projected=self.revised, missed=missed, warnings=warnings)

    def _notices(self) -> tuple[Notice, ...]:
        x, alone = self.law.x, self.alone
        change = np.abs(self.law.time_value(x) - alone.law.time_value(x))
        share, where = change.max() / at_the_money(alone.law), x[change.argmax()]
        detail = (
            "The law crossed another expiry's and was changed. Its prices moved by at most "
            f"{share:.2g} of the at-the-money price, near {where:.6g}."
        )
        notices = [Notice("calendar_adjusted", detail)]
        if len(moved := self.newly_missed):
            detail = f"The quotes {listing(moved)} hold calendar arbitrage with another expiry, and moved."
            notices.append(Notice("calendar_quotes_moved", detail))
        if dropped := [name for name in Slice(self.smile, alone).held if name not in self.held]:
            names = ", ".join(name.replace("_", " ") for name in dropped)
            notices.append(
                Notice("constraints_gave_way", f"These left calendar arbitrage, so were dropped: {names}.")
            )
        return tuple(notices)

    def _draft_on(self, x: Floats) -> Draft:
        draft = self.alone._draft
        raw, prior, kernel = (_padded(each, draft.x, x) for each in (draft.raw, draft.prior, draft.kernel))
        return draft._replace(x=x, raw=raw, prior=prior, kernel=kernel)


def _padded(ordinates: Floats, own: Floats, x: Floats) -> Floats:
    return np.append(ordinates[0], np.interp(x, own, ordinates[1:], left=0.0, right=0.0))
