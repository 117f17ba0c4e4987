"""The simulation of a netting set, in years and flat arrays. `credit/dated` and `credit/undated` each state
its `PathProblem`.

    problem -> timeline -> layout -> for each batch: draws -> market -> sweep -> sums -> engine's result

Everything is valued as today's value in the reporting currency, times a random price whose mean is 1. So
the paths know no curve and no spot, and a value along them is already discounted.

Shares are each charge's slopes in the netted tables, traced to the flows and times their values. Under
collateral they are Euler's, through `covered` in `charges.call_margin`. `PathSums.hazards` holds each default
charge's slope in its party's hazard by cell. The same seed, timeline and number of paths give the same paths,
which `credit/slopes` retraces for every other sensitivity: it holds the transpose of each kernel here,
but for those of `moving_vols.py`.

For other assets and conventions
- Each currency, equity and hazard rate is one row of `MarketState.level`, a martingale that `market.move`
  fills. `moving_vols.py` replaces the rows of an equity with local or stochastic vol, and values its options.
- `Flows.until` says when a flow leaves the exposure: at its fixing, if running coupons are left out.
- `Obligor.hazards` gives the hazard rate's level, whether it reprices a curve or just drifts.
- `MarginRules` holds what differs between conventions: the opening balance, interest, and the calls.
"""
