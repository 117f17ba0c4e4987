"""Whatever a file holds, it is read into a valid reply or refused with a short message."""

import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from densiq import InputError
from densiq_service.files.schemas import ImportReply

ODD_CELLS = [
    *("", "-", "0", "-1", "1e300", "1e-320", "1e999", "9" * 50, "1,234", "1.2.3", "5%", "5bp", "ATM", "atm+"),
    *(
        "0M",
        "9999Y",
        "6M",
        "1x",
        "x",
        "31/02/2026",
        "01/02/03",
        "0000-01-01",
        "9999999999",
        "\u0663",
        "\u00b2",
    ),
    *("strike", "bid", "call", "put", "tenor", "spread", "forward", "weight", "df", "shift", "moneyness"),
    *('"', "\n", "\0", "\t", ";", "sep=", "=1+1", "AB270320C00100000", "AB-99XYZ27-1-P"),
]


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    name=st.sampled_from(["quotes", "cube", "chain", "cds"]),
    edits=st.lists(
        st.tuples(st.integers(0, 200), st.sampled_from(ODD_CELLS) | st.text(max_size=5)), max_size=8
    ),
)
def test_damaged_samples(read, samples, name, edits):
    parts = re.split("([,\n])", samples[name])
    for position, cell in edits:
        parts[2 * position % (len(parts) - 1)] = cell
    try:
        reply = read("".join(parts))
    except InputError as error:
        refusal = str(error)
    else:
        refusal = ""
        assert ImportReply.model_validate_json(json.dumps(reply))
    assert len(refusal) < 2000


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("a,b\n1,2", {}, "must have a header row .* row 1 has 'a, b'"),
        ("tenor,spread\n", {}, "only a header"),
        ("tenor,spread\n5Y,wide", {}, "row 2: .*'wide' is not a number"),
        ('name,tenor,spread\n"A,1Y,1%\nB,2Y,1%\nC,3Y,1%', {}, "row 2: a quotation mark is not closed"),
        ("a,b,c,d\n1Y,9Y,0.03,0.2\n2Y,9Y,0.03,0.2", {}, "must have a header row"),
        ("t,f,k,iv,bid,ask\n1,9,9,0.2,0.1,1e300", {}, "'1e300' is above"),
        ("t,f,k,iv,weight\n1,9,9,0.2," + "9" * 51, {}, "is above"),
        ("t,k,call,put,df\n1,9,2,1,1e-320", {}, "discount factor"),
        ("t,f,50bp,ATM,+50bp\n1,3%,61bp,60bp,62bp", {}, "'50bp' has none"),
        ("t,f,k,iv\n1,3%,-50bp,0.2\n1,3%,50bp,0.2", {}, "options.strike_type"),
        ("x" * 200_000, {}, "cannot be read at row 1"),
        ("\n" * 100_001 + "x", {}, "at most 100,000 rows"),
        ("t," + ",".join(map(str, range(1, 400))) + "\n1" * 600, {}, "at most 200,000 cells"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "binary"),
        (b"\xd0\xcf\x11\xe0", {}, "old or encrypted"),
        (b"PK\x03\x04", {}, "cannot be opened"),
        (b"\xff\xfea", {}, "must be text in utf-16"),
        ("a", {"encoding": "zlib"}, "options.encoding"),
        ("a", {"encoding": "punycode"}, "options.encoding"),
        ("a", {"valuation_date": "today"}, "options.valuation_date"),
        ("k,iv\n1,0.2", {"expiry": "never"}, "options.expiry"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)
