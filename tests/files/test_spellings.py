"""However a file was saved or typed, it gives the same numbers, or a message that says what to add."""

import re

import pytest

from densiq import InputError


def german(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(";", "").replace(",", ";"))


SAVED = {
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(",", "\t"),
    "pipes": lambda text: text.replace(",", " | "),
    "sep line": lambda text: "sep=^\n" + text.replace(",", "^"),
    "decimal commas": german,
    "quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "blank rows": lambda text: "\n,,\n" + text.replace("\n", "\n\n"),
    "blank columns": lambda text: "," + text.replace("\n", ",,\n,"),
    "titles": lambda text: "Report, page 1\n\n" + text + "End of report\n",
    "typography": lambda text: text.replace("%", "\u00a0%").replace(",-", ",\u2212"),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
@pytest.mark.parametrize("name", ["quotes", "cube", "chain", "cds"])
def test_a_file_reads_the_same_however_it_is_saved(read, samples, name, save):
    clean, saved = read(samples[name]), read(save(samples[name]))
    assert clean["smiles"] or clean["cds"]
    assert (saved["smiles"], saved["cds"]) == (clean["smiles"], clean["cds"])


@pytest.mark.parametrize("case", [str.upper, str.lower])
@pytest.mark.parametrize("name", ["quotes", "cube", "chain"])
def test_letter_case_does_not_matter(read, samples, name, case):
    assert read(case(samples[name]))["smiles"] == read(samples[name])["smiles"]


@pytest.mark.parametrize(
    ("header", "cell"),
    [("normal vol", "0.0095"), ("NormalVol", "95bp"), ("normal_vol_bps", "95"), ("Normal vol [%]", "0.95"),
     ("NORMALVOL", "0.95 %"), ("normal vol", "9.5E-03"), ("vol (bp)", "95"), ("normal vol", "95")],
)  # fmt: skip
def test_units_scale_exactly(read, header, cell):
    quotes = read(f"strike,{header}\n3%,{cell}", forward=0.03, expiry=1.0)["smiles"][0]["quotes"]
    assert quotes == {"type": "normal_vol", "strikes": [0.03], "values": [0.0095]}


@pytest.mark.parametrize("cell", ["1234.5", "1,234.50", "1.234,5", "1 234,5", "1'234.5", "$1,234.5"])
def test_thousands(read, cell):
    smile = read(f"strike;iv\n{cell};20%", forward=1200.0, expiry=1.0)["smiles"][0]
    assert smile["quotes"]["strikes"] == [1234.5]


@pytest.mark.parametrize(
    "cell",
    ["2026-03-20", "2026/3/20", "20260320", "20/03/2026", "3/20/26", "20.03.26", "20-MAR-26", "20Mar2026",
     "Fri Mar 20 2026", "March 20th, 2026", "20. März 2026", "2026-03-20T16:00:00Z", "3/20/2026 4:00 PM",
     "46101", "1773964800"],
)  # fmt: skip
def test_dates(read, cell):
    smile = read(f"expiry;strike;iv\n{cell};100;20%", forward=100.0, valuation_date="2026-01-06")["smiles"][0]
    assert (smile["name"], smile["expiry"]) == ("2026-03-20", 73 / 365)


@pytest.mark.parametrize(
    ("header", "cell", "years"),
    [("expiry", "6M", 0.5), ("term", "18 months", 1.5), ("expiry", "1y6m", 1.5), ("expiry", "2W", 14 / 365),
     ("T", "0.25", 0.25), ("DTE", "73", 0.2), ("Expiry (months)", "3", 0.25), ("expiry", "5Yx10Y", 5)],
)  # fmt: skip
def test_tenors(read, header, cell, years):
    assert read(f"{header},strike,iv\n{cell},100,0.2", forward=100.0)["smiles"][0]["expiry"] == years


def test_one_date_settles_the_order_of_the_others(read):
    smiles = read("date,expiry,strike,iv\n13/01/2026,01/02/2026,100,0.2", forward=100.0)["smiles"]
    assert smiles[0]["expiry"] == 19 / 365


@pytest.mark.parametrize(
    ("text", "evidence", "option", "value"),
    [
        (
            "expiry,forward,strike,iv\n2026-03-20,9,9,0.2",
            "row 2 .*2026-03-20",
            "valuation_date",
            "2026-01-02",
        ),
        ("forward,strike,iv\n9,9,0.2", "no expiry", "expiry", "6M"),
        ("expiry,strike,iv\n1Y,9,0.2", "for 1Y", "forward", 9.0),
        ("expiry,strike,iv\n1Y,9,0.2\n2Y,9,0.2", "1Y, 2Y", "forwards", {"1y": 9.0, "2Y": 9.5}),
        ("t;forward;strike;iv\n1;1200;1,234;20%", "'1,234' in row 2", "decimal", "point"),
        ("date,expiry,f,k,iv\n01/02/2026,1/3/2027,9,9,0.2", "'1/3/2027' in row 2", "date_order", "dmy"),
        ("t,forward,strike,iv\n1,9,9,4.1", "4.1 in row 2", "vol_unit", "percent"),
        ("t,forward,strike,vol\n1,0.03,0.03,65", "65 in row 2", "quote_type", "normal_vol"),
        ("t,forward,strike,normal vol\n1,0.03,3.5,65bp", "3.5 in row 2", "strike_unit", "percent"),
        ("t,forward,strike,iv\n1,0.03,3.5,0.3", "3.5 in row 2", "strike_unit", "percent"),
        ("t,forward,strike,normal vol\n1,3.1,3%,65bp", "3.1 in row 2", "forward_unit", "percent"),
        ("t,forward,-0.01,0,0.02\n1,0.01,60bp,61bp,62bp", "-0.01", "strike_type", "absolute"),
        ("tenor,spread\n5Y,1.2", "1.2 in row 2", "spread_unit", "percent"),
    ],
)
def test_what_is_missing_or_ambiguous_is_asked_for(read, text, evidence, option, value):
    with pytest.raises(InputError, match=f"options.{option} is required.*{evidence}"):
        read(text)
    settled = read(text, **{option: value})
    assert settled["smiles"] or settled["cds"]


def test_a_code_page_is_assumed_aloud_or_given(read):
    data = "name,tenor,spread\nŁódź,5Y,100bp".encode("cp1250")
    assert read(data)["warnings"][0]["code"] == "encoding_assumed"
    assert read(data, encoding="cp1250")["cds"][0]["name"] == "Łódź"


def test_a_stray_byte_does_not_garble_the_rest(read):
    assert read("name,tenor,spread\nSociété,5Y,100bp\n".encode() + b"\xff")["cds"][0]["name"] == "Société"
