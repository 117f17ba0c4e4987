import io
import zipfile
from datetime import datetime

import openpyxl
import pytest

from densiq import InputError
from densiq_service.files.workbooks import MAX_UNPACKED_BYTES

SHEET = "xl/worksheets/sheet1.xml"
CDS = [["tenor", "spread"], ["5Y", 0.01]]


def workbook(formats=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell, shown in formats:
            sheet[cell].number_format = shown
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def edited(data, old, new):
    stream = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(data)) as source,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as out,
    ):
        assert old in source.read(SHEET)
        for name in source.namelist():
            out.writestr(name, source.read(name).replace(old, new) if name == SHEET else source.read(name))
    return stream.getvalue()


def test_cells_mean_what_they_show(read):
    header = ["Date", "Expiry", "Forward", "Strike (%)", "Normal vol"]
    rows = [header, [datetime(2026, 1, 6), datetime(2026, 3, 20), "3,1%", 0.035, 95.125]]
    (smile,) = read(workbook([("D2", "0.00%"), ("E2", '0.0" bp"')], quotes=rows))["smiles"]
    assert (smile["expiry"], smile["forward"]) == (0.2, 0.031)
    assert smile["quotes"] == {"type": "normal_vol", "strikes": [0.035], "values": [0.0095125]}


def test_all_worksheets_are_read_unless_one_is_named(read):
    data = workbook(notes=[["Made up"]], vols=[["t", "f", 90, 100.125], [1, 100, 0.3, 0.2]], credit=CDS)
    reply = read(data)
    assert reply["smiles"][0]["quotes"]["strikes"] == [90, 100.125]
    assert reply["cds"][0]["spreads"] == [0.01]
    assert "'notes'" in reply["warnings"][0]["detail"]
    assert not read(data, sheet="Credit")["smiles"]
    with pytest.raises(InputError, match="one of notes, vols, credit"):
        read(data, sheet="other")


def test_a_formula_needs_its_saved_value(read):
    data = workbook(credit=[["tenor", "spread"], ["5Y", "=1/100"]])
    with pytest.raises(InputError, match="formula without a saved value in credit!B2"):
        read(data)
    assert read(edited(data, b"</f>", b"</f><v>0.01</v>"))["cds"][0]["spreads"] == [0.01]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"<sheetData>", b" " * MAX_UNPACKED_BYTES + b"<sheetData>", "must unpack to at most"),
        (b"<worksheet", b'<!DOCTYPE w [<!ENTITY a "aaaa">]><worksheet', "XML entities"),
        (b'<row r="2"', b'<row r="999999999"', "at most 100,000 rows"),
        (b'r="B2"', b'r="XFD2"', "500 columns"),
        (b"</sheetData>", b"", "cannot be opened"),
    ],
    ids=["size", "entities", "rows", "columns", "damage"],
)
def test_limits(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(edited(workbook(credit=CDS), old, new))
