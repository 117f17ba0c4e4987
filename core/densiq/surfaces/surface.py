"""A swaption cube or an expiry surface in one call."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from densiq.base import checks
from densiq.base.checkpoints import watched_pool
from densiq.base.cores import usable_cores
from densiq.base.errors import InputError, Notice
from densiq.base.presenting import Chart, Presentable, Summary, Table, stacked
from densiq.smiles.engines import engine_of
from densiq.smiles.smile import Smile
from densiq.smiles.solution import Solution
from densiq.smiles.solve import solve
from densiq.surfaces.calendar import lowered_under_later_quotes, raised_above
from densiq.surfaces.overview import chart_of, row_of
from densiq.surfaces.slices import Slice
from densiq.surfaces.stretching import has_new_hump, is_bent, stretched
from densiq.surfaces.term_structure import TermStructure

# Kernels release the GIL but the code between them does not, so more threads would only queue for it.
MAX_THREADS = 8
# A stretch moves all of a smile's quotes. It may move a few sparse smiles' worth, and this multiple of those
# in conflict, so that one stale wing cannot spoil a chain of hundreds. Empirical.
QUOTES_FOR_A_SHAPE, MULTIPLE = 40, 4
# Quotes that do not conflict move only to avoid a hump, and by at most this share of their vols.
MOVE_FOR_A_HUMP = 0.03

Result = Solution | InputError


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Surface(Presentable):
    """`results` has a solution for each smile, in the order given, or the error that refused it.

    `underlyings` has a term structure for each label with a solved smile.
    """

    results: tuple[Result, ...]
    underlyings: Mapping[str, TermStructure]

    def _notices(self) -> tuple[Notice, ...]:
        """Those of all the smiles, each led by its position."""
        return tuple(
            Notice(notice.code, f"Smile {index}: {notice.detail}")
            for index, solution in self._solutions().items()
            for notice in solution.warnings
        )

    def _solutions(self) -> dict[int, Solution]:
        return {index: each for index, each in enumerate(self.results) if isinstance(each, Solution)}

    def _summary(self) -> Summary:
        counts: Summary = {"smiles": len(self.results), "refused": len(self.results) - len(self._solutions())}
        return counts | {f"underlying {label}": each.certificate for label, each in self.underlyings.items()}

    def _table(self) -> Table:
        return stacked({"smile": index} | row_of(each) for index, each in enumerate(self.results))

    def _chart(self) -> Chart:
        return chart_of(self._solutions())


class _Underlying(NamedTuple):
    """What became of each solved smile, by its position in the request, and the slices that remain."""

    outcomes: dict[int, Result]
    slices: list[Slice]


def solve_surface(
    smiles: Sequence[Smile], *, underlying: str | Sequence[str | None] | None = None
) -> Surface:
    """Solve the smiles across the cores, and free those of each underlying of calendar arbitrage.

    `underlying` is one label for all the smiles, or a label for each. A smile without one stands alone.
    """
    checks.instance("smiles", smiles, Collection, "a list of Smiles")
    for index, smile in enumerate(smiles):
        checks.instance(f"smiles.{index}", smile, Smile, "a Smile")
    labels = [underlying] * len(smiles) if underlying is None or isinstance(underlying, str) else underlying
    checks.same_length("underlying", labels, "smiles", smiles)
    groups: dict[str, list[int]] = {}
    for index, label in enumerate(labels):
        if label is not None:
            groups.setdefault(label, []).append(index)

    with watched_pool(min(MAX_THREADS, usable_cores()), "densiq-surface") as pool:
        results = list(pool.map(_solved, smiles))
        joined = list(pool.map(partial(join_expiries, smiles, results), groups.values()))
    underlyings = {}
    for label, (outcomes, slices) in zip(groups, joined, strict=True):
        for index, outcome in outcomes.items():
            results[index] = outcome
        if slices:
            underlyings[label] = TermStructure(slices)
    return Surface(tuple(results), underlyings)


def _solved(smile: Smile) -> Result:
    try:
        return solve(smile)
    except InputError as error:
        return error.with_traceback(None)


def join_expiries(smiles: Sequence[Smile], results: Sequence[Result], members: list[int]) -> _Underlying:
    """Put the smiles at the positions `members` on one floor, and in convex order."""
    solved: dict[int, Slice] = {}
    for index in members:
        if isinstance(result := results[index], Solution):
            solved[index] = Slice(smiles[index], result)
    floor = _common_floor([each for each in solved.values() if each.smile.improve])

    outcomes: dict[int, Result] = {}
    admitted: dict[int, Slice] = {}
    expiries: set[float] = set()
    for index, each in solved.items():
        try:
            if (expiry := each.smile.expiry) in expiries:
                rule = f"must differ from the others of its underlying, got {expiry} again"
                raise InputError("expiry", rule)
            admitted[index] = _on_floor(each, floor)
            expiries.add(expiry)
        except InputError as error:
            outcomes[index] = error

    order = sorted(admitted, key=lambda index: smiles[index].expiry)
    repaired = _repaired([admitted[index] for index in order])
    for index, outcome in zip(order, repaired, strict=True):
        outcomes[index] = outcome.solution if isinstance(outcome, Slice) else outcome
    return _Underlying(outcomes, [each for each in repaired if isinstance(each, Slice)])


def _repaired(slices: Sequence[Slice]) -> list[Slice | InputError]:
    """By the projections alone, or after a stretch if they bend a smile."""
    best = _in_order(slices)
    bent = [isinstance(each, InputError) or is_bent(each) for each in best]
    if not any(bent):
        return best
    missed = _missed(best)
    if not missed:
        sparing = _in_order(stretched(slices, bent, spare_quotes=True))
        if not _missed(sparing):
            best = sparing
        if not any(isinstance(each, Slice) and has_new_hump(each) for each in best):
            return best
    shapely = _in_order(stretched(slices, bent, spare_quotes=False))
    if _missed(shapely) > QUOTES_FOR_A_SHAPE + MULTIPLE * missed:
        return best
    if not missed and any(
        isinstance(each, Slice) and each.misses.max() > MOVE_FOR_A_HUMP for each in shapely
    ):
        return best
    return shapely


def _missed(outcomes: list[Slice | InputError]) -> float:
    """How many quotes a repair has moved. Infinite if it refused a slice."""
    return sum(len(each.newly_missed) if isinstance(each, Slice) else math.inf for each in outcomes)


def _in_order(slices: Sequence[Slice]) -> list[Slice | InputError]:
    """Each slice projected into convex order, or the reason why it cannot be."""
    outcomes: list[Slice | InputError] = []
    previous = None
    for each in lowered_under_later_quotes(slices):
        try:
            previous = each if previous is None else raised_above(each, previous)
            outcomes.append(previous)
        except InputError as error:
            outcomes.append(error)
    return outcomes


def _shift_is_free(each: Slice) -> bool:
    """Whether another shift would leave the meaning of the smile's numbers as it is."""
    smile = each.smile
    if smile.shift is not None or each.floor == -math.inf:
        return False
    if smile.quotes is None or smile.quotes.type == "black_vol":
        return False
    return smile.model is None or engine_of(smile.model).LEVEL in smile.model.free


def _common_floor(slices: Sequence[Slice]) -> float:
    """The commonest floor among the slices that fix theirs, or else the lowest that any needs."""
    fixed = Counter(each.floor for each in slices if not _shift_is_free(each))
    return fixed.most_common(1)[0][0] if fixed else min((each.floor for each in slices), default=0.0)


def _on_floor(each: Slice, floor: float) -> Slice:
    if not each.smile.improve:
        raise InputError(
            "improve", "must be on for a slice of an underlying, got false: raw prices are no law"
        )
    if each.floor == floor:
        return each
    if -math.inf in (floor, each.floor):
        rule = "must leave all slices of an underlying unbounded below (beta = 0) or none, got both kinds"
        raise InputError("model.beta" if each.smile.start is None else "start", rule)
    shift = 0.0 - floor
    if not _shift_is_free(each):
        raise InputError(
            "shift", f"must be {shift:g}, as for the rest of its underlying, got {each.alone.shift}"
        )
    smile = replace(each.smile, shift=shift)
    solution = solve(smile)
    notice = Notice(
        "shift_chosen", f"The slices of an underlying share one shift, so it was set to {shift:g}."
    )
    return Slice(smile, replace(solution, warnings=(notice, *solution.warnings)))
