"""A market's tables and books, in the ways that desks write them."""

import csv
import io
import json
from pathlib import Path

import openpyxl
import pytest

from densiq.base.errors import InputError
from densiq_service.client import Client
from densiq_service.files.formats.opening import Upload
from densiq_service.files.schemas import ImportOptions
from densiq_service.files.uploads import read_uploads
from densiq_service.operations import encode
from densiq_service.operations.portfolios import OPERATIONS
from densiq_service.samples.markets import EURO
from tests.service.conftest import running

FOLDER = Path(__file__).parents[2] / "examples" / "files"
SAMPLES = [*sorted((FOLDER / "market").glob("*.csv")), FOLDER / "book.csv"]
SIX = "EUR-EURIBOR-6M"
ESTR = "curve,type,tenor,rate\nESTR,swap,2Y,2.25%"
SPOT = "pair,spot\nEUR/USD,1.16"


def read(*texts, **options):
    uploads = [Upload(f"table{number}.csv", text.encode()) for number, text in enumerate(texts)]
    return read_uploads(
        uploads, ImportOptions(**{"content": "market", "valuation_date": "2026-03-18"} | options)
    )


def codes(reply):
    return " ".join(sorted({each["code"] for each in reply["warnings"]}))


def priced(market, trades, **more):
    return json.loads(encode(OPERATIONS[0].answer(encode({"market": market, "trades": trades, **more}))))


def quotes(name, *each):
    return {"curves": {name: {"quotes": list(each)}}}


def swap(tenor, rate):
    return {"type": "swap", "tenor": tenor, "rate": rate}


def cube(kind="normal_vol", **more):
    return {"swaptions": {SIX: {"type": kind, **more}}}


SMILE = cube(
    smiles=[
        {"expiry": "5Y", "tenor": "10Y", "offsets": [-0.005, 0, 0.005], "values": [0.0069, 0.007, 0.0073]}
    ]
)
MATRIX = {"expiries": ["1Y", "5Y"], "tenors": ["2Y", "10Y"], "values": [[0.0081, 0.0076], [None, 0.0071]]}
CAPS = {
    "caps": {
        SIX: {"type": "normal_vol", "tenors": ["2Y"], "strikes": [0.01, 0.03], "values": [[0.007, 0.008]]}
    }
}
FX = {
    "fx": {
        "EURUSD": {
            "spot": 1.16,
            "vols": [{"expiry": "9M", "atm": 0.075, "risk_reversal_25": -0.012, "butterfly_25": 0.004}],
        }
    }
}


def credit(**cds):
    return {"credit": {"A": {"recovery": 0.4, "currency": "USD", "cds": {"tenors": ["1Y", "5Y"], **cds}}}}


@pytest.mark.parametrize(
    ("text", "expected", "warnings"),
    [
        ("Curve;Instrument;Tenor;Rate (%)\n€STR;OIS;1,5Y;2,25", quotes("EUR-ESTR", swap("18M", 0.0225)), ""),
        (
            "SOFR\nYears,Swap rate\n2,3.76\n5,3.9",
            quotes("USD-SOFR", swap("2Y", 0.0376), swap("5Y", 0.039)),
            "unit_assumed",
        ),
        (
            "Par swap rates in %\nTenor,6M Euribor\n2Y,2.45",
            quotes(SIX, swap("2Y", 0.0245)),
            "quote_type_assumed",
        ),
        (
            "index,type,tenor,bid,ask\nTONA,irs,2Y,0.1%,0.2%\n,,5Y,0.3%,0.4%\n,,7Y,,",
            quotes("JPY-TONA", swap("2Y", 0.0015), swap("5Y", 0.0035)),
            "labels_filled",
        ),
        (
            "curve,type,tenor,rate\nSONIA,depo,O/N,4%",
            quotes("GBP-SONIA", {"type": "deposit", "tenor": "ON", "rate": 0.04}),
            "",
        ),
        (
            "curve,type,tenor,spread,index,other index\nX,xccy,5Y,-12,ESTR,SOFR",
            quotes(
                "X",
                {
                    "type": "basis_swap",
                    "tenor": "5Y",
                    "spread": -0.0012,
                    "index": "EUR-ESTR",
                    "other_index": "USD-SOFR",
                },
            ),
            "unit_assumed",
        ),
        (
            "curve,date,df\nX,18/03/2026,1\nX,01/02/2028,0.93\nX,01/02/2027,0.97",
            {"curves": {"X": {"dates": ["2027-02-01", "2028-02-01"], "discount_factors": [0.97, 0.93]}}},
            "date_order_assumed",
        ),
        (
            "curve,type,tenor,rate,day count\nSOFR,ois,2Y,3%,30/360",
            quotes("USD-SOFR", swap("2Y", 0.03)),
            "columns_ignored",
        ),
        (
            "curve,tenor,swap rate\nEuribor 6M\n,2Y,3%\nSource: made up",
            quotes(SIX, swap("2Y", 0.03)),
            "labels_filled",
        ),
        ("currency,discount curve\neur,ESTR", {"discounting": {"EUR": "EUR-ESTR"}}, ""),
        (
            "Date\tESTR\tSOFR\n2-Mar-26\t1.93\tN/A",
            {"fixings": {"EUR-ESTR": {"2026-03-02": 0.0193}}},
            "unit_assumed",
        ),
        (
            "Euribor 6M normal vols\nexpiry,tenor,-50,ATM,50\n5Y,10Y,69,70,73",
            SMILE,
            "strike_type_assumed unit_assumed",
        ),
        ("Euribor 6M normal vols (bp)\n,ATM-50bp,ATM,ATM+50bp\n5Yx10Y,-1,70,3", SMILE, "convention_assumed"),
        (
            "index,expiry,tenor,offset (bp),vol (bp)\nEuribor6M,5Y,10Y,50,73\n,,,0,70\n,,,-50,69",
            SMILE,
            "labels_filled quote_type_assumed",
        ),
        (
            f"index,expiry,tenor,forward,strike,normal vol\n"
            f"{SIX},5Y,10Y,3%,2.5%,.69%\n,,,3%,3%,.7%\n,,,3%,3.5%,.73%",
            SMILE,
            "labels_filled strike_type_assumed",
        ),
        (f"{SIX} normal, bp\nExpiry\\Tenor,2Y,10Y\n1Y,81,76\n5Y,,71\nTotal,81,147", cube(atm=MATRIX), ""),
        (
            f"index,expiry,tenor,black vol (%),shift (%)\n{SIX},1Y,2Y,21,3",
            cube("black_vol", shift=0.03, atm={"expiries": ["1Y"], "tenors": ["2Y"], "values": [[0.21]]}),
            "",
        ),
        (f"{SIX} cap normal vols, bp\nMaturity,ATM,1,3\n2Y,75,70,80", CAPS, "columns_ignored unit_assumed"),
        (f"index,tenor,strike,normal vol\n{SIX},2Y,3%,80bp\n{SIX},2Y,1%,70bp", CAPS, ""),
        ("Pair,Spot,Tenor,ATM,RR25,BF25\nEURUSD,1.16,9M,7.5,-1.2,0.4", FX, "convention_assumed unit_assumed"),
        (
            "Pair,Spot,Tenor,ATM,25d RR,25d Fly\nEURUSD,1.16,9M,7.5%,-0.012,0.004",
            FX,
            "convention_assumed unit_assumed",
        ),
        ("Ticker,Ccy,Recovery,1Y,5Y\nA,USD,40,60,90", credit(spreads=[0.006, 0.009]), "unit_assumed"),
        (
            "Points upfront\nName,Ccy,Recovery,Coupon,1Y,5Y\nA,USD,40%,5%,-0.5,6",
            credit(upfronts=[-0.005, 0.06], coupon=0.05),
            "unit_assumed",
        ),
        (
            "name,ccy,tenor,quoted spread (bp),coupon (bp),recovery\n"
            "A,USD,1Y,60,100,40%\nA,USD,5Y,90,100,40%",
            credit(spreads=[0.006, 0.009], coupon=0.01),
            "",
        ),
        (
            "name,hazard rate,recovery\nus,0.8%,40%",
            {"credit": {"us": {"recovery": 0.4, "hazard_rate": 0.008}}},
            "",
        ),
    ],
)
def test_layouts(text, expected, warnings):
    reply = read(text)
    assert (reply["market"], codes(reply)) == ({"valuation_date": "2026-03-18"} | expected, warnings)


@pytest.mark.parametrize(
    ("head", "cell", "expected"),
    [
        ("points", "101", {"points": 0.0101}),
        ("points", "0.0101", {"points": 0.0101}),
        ("pips", "0.1", {"points": 0.00001}),
        ("quote", "1.1701", {"rate": 1.1701}),
    ],
)
def test_fx_forwards(head, cell, expected):
    market = read(f"curve,type,pair,tenor,{head}\nX,FX forward,EURUSD,6M,{cell}", SPOT)["market"]
    assert market["curves"]["X"]["quotes"] == [
        {"type": "fx_forward", "pair": "EURUSD", "tenor": "6M"} | expected
    ]


@pytest.mark.parametrize(
    ("text", "words", "options"),
    [
        ("curve,type,tenor,rate\nTONA,swap,2Y,0.15", "rate_unit", {"rate_unit": "percent"}),
        ("curve,type,tenor,rate\nSOFR,swap,2Y,3.7\nTONA,swap,2Y,0.05", "rate_unit", {"rate_unit": "percent"}),
        ("SOFR\ntenor,rate\n2Y,3.7%", "instrument", {"instrument": "swap"}),
        ("type,tenor,rate\nswap,2Y,3.7%", "index", {"index": "SOFR"}),
        ("curve,type,tenor,rate\nSOFR,swap,2,3.7%", "time_unit", {"time_unit": "years"}),
        ("index,date,fixing\nSOFR,01/02/2026,3.7%", "date_order", {"date_order": "dmy"}),
        (f"{SIX}\nexpiry,2Y,5Y\n1Y,65,66", "quote_type", {"quote_type": "normal_vol"}),
        (f"{SIX} shifted Black vols\nexpiry,2Y,5Y\n1Y,25%,26%", "shift", {"shift": 0.03}),
        (f"{SIX} normal, bp\nexpiry,tenor,1%,2%\n1Y,2Y,65,66", "strike_type", {"strike_type": "offset"}),
        ("pair,spot,expiry,atm\nUSDHKD,7.8,1Y,0.9", "vol_unit", {"vol_unit": "percent"}),
        ("name,ccy,tenor,spread\nA,USD,5Y,90", "recovery", {"recovery": 0.4}),
        ("name,tenor,spread,recovery\nA,5Y,90,40%", "currency", {"currency": "USD"}),
    ],
)
def test_a_refusal_names_the_option_that_settles_it(text, words, options):
    with pytest.raises(InputError, match=rf"options\.{words}.*table0\.csv"):
        read(text)
    assert read(text, **options)["market"]


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        ([ESTR + "\nESTR,swap,5Y,2.5o%"], "row 3: '2.5o%' is not a number"),
        ([ESTR + "\nESTR,swap,5Y,2,5%"], "5 cells in row 3"),
        ([ESTR + "\nESTR,zero,5Y,2.5%"], "its type must be one of"),
        (["curve,type,tenor,rate (%),other index\nESTR,basis,5Y,-12,SOFR"], "too wide"),
        (["curve,date,rate\nESTR,2027-03-18,2.5%"], "after the valuation date"),
        ([SPOT, "pair,spot\nEURUSD,1.17"], "both 1.16 and 1.17"),
        (["name,ccy,tenor,upfront,recovery\nA,USD,5Y,3%,40%"], "need a column `coupon`"),
        ([f"{SIX} caplet vols\nexpiry,forward,2%,3%\n1Y,2%,60bp,61bp"], "options on rates"),
        (["ESTR\ntenor,swap rate\n2Y,2%\nSOFR\n3Y,4%"], "the heading 'SOFR' in row 4"),
        (["curve,tenor,swap rate\nESTR,2Y,n/a"], "no usable row"),
        ([ESTR, "a,b\n1,2"], "table1.csv has no known header"),
        (
            ["As of 2026-03-17\n" + ESTR, "Valuation date,18 Mar 2026\n" + SPOT],
            "has 2026-03-17 and table1.csv",
        ),
    ],
)
def test_what_cannot_be_read_refuses_the_market(texts, words):
    with pytest.raises(InputError, match=words):
        read(*texts, **({"valuation_date": None} if "2026-03-17" in words else {}))


def test_a_unit_meant_for_one_table_spares_the_others():
    fx = "Pair,Spot,Tenor,ATM,RR25,BF25\nEURUSD,1.16,9M,7.5,-1.2,0.4"
    market = read(f"{SIX}\nexpiry,2Y,10Y\n1Y,81,76\n5Y,,71", fx, vol_unit="bp")["market"]
    assert market == {"valuation_date": "2026-03-18"} | cube(atm=MATRIX) | FX


def test_a_market_reprices_the_chain_that_it_was_read_from():
    chain = (FOLDER / "market" / "equity.csv").read_text()
    market = read(ESTR.replace("2.25", "2.06"), chain, tolerance=0.0)["market"]
    rows = list(csv.DictReader(chain.splitlines()[1:]))
    option = {"type": "equity_option", "equity": "ACME", "quantity": 1}
    for side in ("Call", "Put"):
        trades = [
            option | {"option_type": side.lower(), "strike": float(row["Strike"]), "date": row["Expiry"]}
            for row in rows
        ]
        for row, trade in zip(rows, priced(market, trades)["trades"], strict=True):
            assert float(row[f"{side} Bid"]) < trade["value"] < float(row[f"{side} Ask"])
    assert "sources_differ" in codes(read(ESTR, chain, "name,ex date,dividend\nACME,2026-05-12,4"))


def test_a_book_by_legs_is_worth_its_standard_swap():
    book = """id,type,side,notional,index,rate,start,maturity,frequency,day count,calendar,ccy
    a,IRS,Pay,10m,Euribor 6M,2.7,20/03/2026,7Y,,,,EUR
    b,leg,pay,"10,000,000",,2.7,20/03/2026,20/03/2033,Annual,30E/360,TARGET,EUR
    b,leg,rec,1e7,Euribor 6M,,20/03/2026,20/03/2033
    Total,,,30m"""
    reply = read(book)
    given = {"type": "swap", "index": SIX, "side": "payer", "notional": 1e7, "fixed_rate": 0.027, "end": "7Y"}
    values = [each["value"] for each in priced(EURO, [given, *reply["trades"]])["trades"]]
    assert values == pytest.approx([values[0]] * 3, rel=1e-12)
    assert (reply["market"], codes(reply)) == (None, "convention_assumed unit_assumed")


@pytest.mark.parametrize(
    ("row", "field"),
    [
        ("#1,swap,buy,1m,ESTR,2%,,2Y,", "side"),
        ("x,swap,payer,lots,ESTR,2%,,2Y,", "notional"),
        ("x,swap,payer,-1m,ESTR,2%,,2Y,", "notional"),
        ("x,swap,payer,1m,ESTR,2%,#N/A,2Y,", "start"),
        ("x,swap,payer,1m,ESTR,2%,,2Y,30/360", "day_count"),
        ("x,bond,payer,1m,ESTR,2%,,2Y,", ""),
        ("x", ""),
    ],
)
def test_a_bad_trade_stays_in_the_book_and_spoils_its_total(row, field):
    trades = read(
        f"id,type,side,notional,index,rate,start,end,day count\ny,swap,payer,1m,ESTR,2%,,2Y,\n{row}"
    )["trades"]
    reply = priced(EURO, trades)
    good, bad = reply["trades"]
    assert (reply["value"], good["problem"]) == (None, None)
    assert bad["problem"]["errors"][0]["pointer"] == f"/trades/1/{field}".rstrip("/")


def test_a_stray_capital_or_stop_does_not_split_a_name():
    reply = read("name,ccy,tenor,spread (bp),recovery\nA,USD,1Y,60,40%\na.,usd,5Y,90,40%")
    assert reply["market"]["credit"] == credit(spreads=[0.006, 0.009])["credit"]


def test_a_trade_date_is_neither_a_start_nor_a_delivery():
    book = "type,date,maturity,side,notional,underlying,rate\n"
    book += "swap,2026-01-05,2030-01-07,payer,1m,ESTR,2%\nFX forward,2026-01-05,2026-12-18,buy,1m,EURUSD,1.2"
    reply = read(book)
    assert reply["trades"][1]["date"] == "2026-12-18"
    assert "no start were read as from spot" in reply["warnings"][0]["detail"]


def test_fx_trades_by_pair():
    book = "type,pair,side,notional,ccy,rate,maturity,call/put\n"
    book += "FX forward,EURUSD,sell,1m,,1.25,2026-12-18\nFX option,EURUSD,sell,1.25m,USD,1.25,2026-12-18,call"
    forward, option = read(book)["trades"]
    euros, dollars = {"currency": "EUR", "amount": 1e6}, {"currency": "USD", "amount": 1.25e6}
    assert (forward["buy"], forward["sell"]) == (dollars, euros)
    assert (option["buy"], option["sell"], option["position"]) == (euros, dollars, "short")


def test_the_samples_as_files_and_as_one_workbook(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    workbook = openpyxl.Workbook()
    for path in SAMPLES:
        sheet = workbook.create_sheet(path.stem)
        for cells in csv.reader(io.StringIO(path.read_text(encoding="utf-8"))):
            sheet.append([float(each) if each.replace(".", "").isdigit() else each for each in cells])
    workbook.save(tmp_path / "day.xlsx")
    with running() as http, Client(str(http.base_url)) as client:
        files, sheets = client.import_market(SAMPLES), client.import_market([tmp_path / "day.xlsx"])
        assert (files.market, files.trades) == (sheets.market, sheets.trades)
        assert files.market["curves"]["EUR-ESTR"] == EURO["curves"]["EUR-ESTR"]
        assert client.import_file(FOLDER / "book.csv").trades == files.trades
        book = {"market": client.build_market(files.market).id, "trades": files.trades, "currency": "EUR"}
        assert [each.problem for each in client.portfolio(book).trades] == [None] * 6


@pytest.mark.parametrize("tenors", [("", "", "", ""), ("Tenor,", "1Y,", "2Y,", "3Y,")])
def test_discount_factors_under_an_index_are_not_taken_for_rates(tenors):
    lines = ("Date,ESTR", "2027-03-18,0.979412", "2028-03-20,0.956031", "2029-03-19,0.931177")
    text = "\n".join(map(str.__add__, tenors, lines))
    options = ImportOptions(valuation_date="2026-03-18", instrument="swap")
    reply = read_uploads([Upload("curves.csv", text.encode())], options)
    assert reply["market"]["curves"]["EUR-ESTR"]["discount_factors"] == [0.979412, 0.956031, 0.931177]


@pytest.mark.parametrize(
    "table",
    [
        f"{SIX} cap normal vols in bp\nTenor,2%,3%\n1Y,76%,80%",
        f"{SIX} swaptions\nExpiry,Tenor,Normal vol (bp)\n1Y,5Y,0.0076",
        "Pair,Spot,Tenor,ATM (%),RR25 (%),BF25 (%)\nEURUSD,1.16,9M,0.075,-0.012,0.004",
    ],
)
def test_vols_under_a_wrong_unit_are_doubted(table):
    assert "vol_implausible" in codes(read(table))


def test_a_buy_with_a_notional_in_the_second_currency_says_what_it_buys():
    reply = read("type,pair,side,notional,currency,rate,end\nFX forward,EURUSD,buy,1.2m,USD,1.2,2026-12-18")
    assert reply["trades"][0]["buy"] == {"currency": "EUR", "amount": 1e6}
    assert "buys EUR, even with a notional in USD" in reply["warnings"][0]["detail"]


@pytest.mark.parametrize(
    ("title", "head", "units", "cell"),
    [
        ("", "Notional (EUR)", "", "2500000"),
        ("", "Notional (m)", "", "2.5"),
        ("", "Nominal in EUR millions", "", "2.5"),
        ("", "Notional '000", "", "2500"),
        ("", "Notional", ",,,EUR m,%\n", "2.5"),
        ("Notionals in millions\n", "Notional", "", "2.5"),
        ("Swaps, EUR m\n", "Notional", "", "2500k"),
        ("Hedges in M&A\n", "Notional", "", "2500000"),
        ("", "Notional (USD),Notional", "", "2900000,2500000"),
        ("Swaps on EUR 6M Euribor\n", "Notional", "", "2500000"),
    ],
)
def test_a_notional_takes_the_scale_that_its_table_states(title, head, units, cell):
    (trade,) = read(f"{title}type,index,side,{head},rate,end\n{units}swap,ESTR,payer,{cell},2%,5Y")["trades"]
    assert (trade["notional"], "currency" in trade) == (2.5e6, False)


def test_a_notional_in_another_currency_than_its_trade_is_refused():
    book = "id,type,side,ccy,notional (USD),rate,start,end,period,day count,calendar\n"
    book += "a,leg,pay,EUR,1m,2%,2026-03-20,2028-03-20,1Y,ACT/360,TARGET"
    assert priced(EURO, read(book)["trades"])["value"] is None
    assert priced(EURO, read(book.replace("USD", "EUR"))["trades"])["value"] < 0


def test_a_strike_comes_before_a_rate_and_contracts_are_multiplied():
    reply = read(
        "type,underlying,side,notional,quantity,multiplier,strike,rate,end,call/put\n"
        "cap,ESTR,long,1m,,,3%,2.1%,5Y\n"
        "equity option,ACME,long,,10,100,95,,1Y,put"
    )
    cap, put = reply["trades"]
    assert (cap["strike"], put["quantity"]) == (0.03, 1000)
    assert "'strike' was used" in str(reply["warnings"])
