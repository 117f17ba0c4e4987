"""Prints the tables of docs/papers.md: each paper's prices beside densiq's, order by order."""

import numpy as np

from benchmarks.timing import header, row
from densiq.valuation import Expansion, value
from tests.valuation.cases import CROSS_CURRENCY, PAPERS, request


def prices(name, order, variant=0, **options):
    model, product, rate = request(name, variant)
    return value(model, product, rate=rate, method=Expansion(order=order, **options))


def table(title, heads, digits, rows):
    header(title, *heads)
    for name, values in rows.items():
        row(name, *(f"{each:.{digits}f}" for each in values))


def side_by_side(printed, ours, orders):
    rows = {}
    for order in orders:
        rows |= {f"Order {order}, printed": printed(order), f"Order {order}, densiq": ours(order)}
    return rows


def run():
    case = PAPERS["lambda_sabr_average"]
    rows = side_by_side(
        lambda n: np.add(case["published"]["mc"], case["published"][f"order{n}_minus_mc"]),
        lambda n: np.minimum((found := prices(case["name"], n)).call, found.put),
        (1, 2, 3, 4),
    )
    table("Strike", case["inputs"]["K"], 3, rows | {"True": case["recomputed"]["price"]})

    for name, orders, digits in (
        ("cev_max_of_two", (1, 2, 3, 4, 5), 5),
        ("sabr_libor_swaption", (2, 3), 6),
        ("basket_100_homogeneous", (3,), 1),
    ):
        case = PAPERS[name]
        rows = side_by_side(
            lambda n, c=case: c["published"][f"order{n}"], lambda n, c=name: prices(c, n).call, orders
        )
        table(
            "Strike",
            case["inputs"]["K"],
            digits,
            rows | {"True": np.atleast_2d(case["recomputed"]["price"])[0]},
        )

    case = PAPERS["average_strike"]
    expiries = case["inputs"]["T"]
    rows = side_by_side(
        lambda n: case["published"]["call"][f"order{n}"],
        lambda n: [prices(case["name"], n, k).call[0] * np.exp(0.05 * t) for k, t in enumerate(expiries)],
        (1, 2, 3, 4),
    )
    table("Expiry", expiries, 5, rows | {"True": case["recomputed"]["call_undiscounted"]})

    case = PAPERS["heston_european_put"]
    rows = {
        f"Order {n}, densiq": [prices(case["name"], n, k, around="lognormal").put[0] for k in range(5)]
        for n in (3, 5, 7)
    }
    table(
        "Spot",
        case["inputs"]["S0"],
        5,
        rows | {"Printed": case["published"]["exact"], "True": case["recomputed"]["price"]},
    )

    header("Case", *(f"Order {order}" for order in (1, 2, 3, 4)))
    for name in CROSS_CURRENCY:
        true, errors = np.array(PAPERS[name]["recomputed"]["price"]), []
        for order in (1, 2, 3, 4):
            found = prices(name, order, around="lognormal")
            errors.append(
                np.abs(np.where(found.strikes >= 100, found.call, found.put) - true).max() / true.max()
            )
        row(f"`{name.removeprefix('xccy_lmm_')}`", *(f"{error:.1%}" for error in errors))
