import io
import zipfile
from datetime import datetime

import openpyxl
import pytest

from densiq import InputError
from densiq_service.files.formats.workbooks import MAX_UNPACKED_BYTES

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


def test_the_zero_saved_for_a_formula_is_no_value(read):
    data = edited(workbook(credit=[["tenor", "spread"], ["5Y", "=1/100"]]), b"</f>", b"</f><v>0</v>")
    with pytest.raises(InputError, match=r"formulas that were never calculated.*'spread'"):
        read(data)


def test_zeros_in_a_column_that_is_not_read_do_no_harm(read):
    data = workbook(credit=[["tenor", "spread", "change"], ["5Y", 0.01, "=B2-B2"]])
    assert read(edited(data, b"</f>", b"</f><v>0</v>"))["cds"][0]["spreads"] == [0.01]


def test_a_merged_cell_holds_for_all_its_cells(read):
    data = workbook(credit=[["name", "1Y", "3Y", "5Y"], ["A", 80, None, 120], ["B", 30, 40, None]])
    merges = b'</sheetData><mergeCells><mergeCell ref="B2:C2"/><mergeCell ref="D2:D3"/></mergeCells>'
    curves = read(edited(data, b"</sheetData>", merges))["cds"]
    assert [curve["spreads"] for curve in curves] == [[0.008, 0.008, 0.012], [0.003, 0.004, 0.012]]


def test_calls_and_puts_on_two_worksheets_are_one_chain(read):
    header = ["strike", "last"]
    data = workbook(Calls=[header, [90, 13], [110, 4]], Puts=[header, [90, 3], [110, 14]])
    (smile,) = read(data, expiry=1.0)["smiles"]
    assert (smile["forward"], smile["quotes"]["values"]) == (pytest.approx(100), [3, 4])


def test_a_worksheet_of_caps_is_skipped(read):
    reply = read(workbook(Caps=[["expiry", "f", "2%", "3%"], ["5Y", 0.03, 0.2, 0.2]], credit=CDS))
    assert not reply["smiles"]
    assert "flat cap vol" in reply["warnings"][0]["detail"]
