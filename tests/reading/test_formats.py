"""The formats of statistical programs and of dBase give the same cases, dates and labels."""

import struct
import sys
from datetime import date, datetime
from pathlib import Path

import polars as pl
import pyreadstat
import pytest
import xlwt

from rezago.errors import UnavailableError

MADE_BY_R = Path(__file__).parent / "formats"
ROWS = [
    (date(2024, 3, 1), date(2024, 3, 5), "Ñuble", "confirmed"),
    (date(2024, 3, 2), date(2024, 3, 6), "Sur", "discarded"),
    (date(2024, 3, 3), date(2024, 3, 7), None, "confirmed"),
    (None, date(2024, 3, 8), "Sur", "confirmed"),
]
HEADER = ["onset", "report", "place", "status"]
CONFIRMED = {
    ("Ñuble", "2024-03-01", "2024-03-05"): 1,
    (None, "2024-03-03", "2024-03-07"): 1,
    ("Sur", None, "2024-03-08"): 1,
}
CHOSEN = {"territory": ("place",), "where": ("status=confirmed",)}


def dbf(encoding="cp850", language=2):
    """With a deleted row after the others."""
    fields = zip(HEADER, b"DDCC", (8, 8, 10, 10), strict=True)
    described = [
        struct.pack("<11sB4xB15x", name.encode(), kind, size) for name, kind, size in fields
    ]
    start = struct.pack("<4BIHH17xB2x", 3, 124, 3, 9, 5, 32 * 5 + 1, 37, language)

    def record(row, mark=b" "):
        days = "".join(f"{day:%Y%m%d}" if day else " " * 8 for day in row[:2]).encode()
        return mark + days + b"".join((text or "").encode(encoding).ljust(10) for text in row[2:])

    records = b"".join([*map(record, ROWS), record(ROWS[0], b"*")])
    return start + b"".join(described) + b"\r", records + b"\x1a"


def dbc():
    """The records in PKWARE's packing, each byte as a literal, and then the code for the end."""
    header, records = dbf()
    bits = "".join("0" + f"{byte:08b}"[::-1] for byte in records) + "1" + "0" * 7 + "1" * 8
    return header + bytes(4) + b"\0\4" + int(bits[::-1], 2).to_bytes(len(bits) // 8 + 1, "little")


def by_readstat(write, **labels):
    def make(path):
        frame = pl.DataFrame(ROWS, HEADER, orient="row")
        if labels:
            frame = frame.with_columns(status=pl.Series([1, 2, 1, 1], dtype=pl.Int32))
        write(frame, str(path), **labels)
        return path.read_bytes()

    return make


def xls(path):
    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    sheet = book.add_sheet("cases")
    for number, row in enumerate([HEADER, *ROWS]):
        for column, value in enumerate(row):
            if isinstance(value, date):
                sheet.write(number, column, datetime(*value.timetuple()[:3]), style)
            else:
                sheet.write(number, column, value)
    book.save(path)
    return path.read_bytes()


LABELS = {"variable_value_labels": {"status": {1: "confirmed", 2: "discarded"}}}
FORMATS = {
    "dbf": lambda path: b"".join(dbf()),
    "dbf with no code page": lambda path: b"".join(dbf("cp1252", 0)),
    "dbf in UTF-8 that says otherwise": lambda path: b"".join(dbf("utf-8", 3)),
    "dbc": lambda path: dbc(),
    "rds": lambda path: (MADE_BY_R / "cases.rds").read_bytes(),
    "RData": lambda path: (MADE_BY_R / "workspace.RData").read_bytes(),
    "dta": by_readstat(pyreadstat.write_dta, **LABELS),
    "sav": by_readstat(pyreadstat.write_sav, **LABELS),
    "xpt": by_readstat(pyreadstat.write_xport),
    "sas7bdat": lambda path: (MADE_BY_R / "cases.sas7bdat.gz").read_bytes(),
    "xls": xls,
}


@pytest.mark.parametrize("kind", FORMATS)
def test_dates_and_labels_are_read(kind, read, cells, ledger, tmp_path):
    reading = read(FORMATS[kind](tmp_path / "made"), **CHOSEN)
    assert cells(reading) == CONFIRMED
    assert ledger(reading)["filtered"][0] == 1


@pytest.mark.parametrize("kind", FORMATS)
def test_a_truncated_file_is_refused(kind, refusal, tmp_path):
    whole = FORMATS[kind](tmp_path / "made")
    assert "damaged" in (message := refusal(whole[: len(whole) * 3 // 4 + 1])) or "trunc" in message


def test_a_data_frame_of_a_workspace_is_chosen_as_a_sheet_is(read, refusal):
    workspace = FORMATS["RData"](None)
    assert "sheet 'cases'" in read(workspace).notes[0]
    assert "one of 'notes', 'cases'" in refusal(workspace, sheet="helper")


@pytest.mark.parametrize(
    ("places", "encoding"),
    [
        (("Москва", "Казань", "Самара"), "cp1251"),
        (("東京都", "大阪府", "北海道"), "cp932"),
        (("香港島", "九龍", "新界"), "cp950"),
        (("Łódź", "Kraków", "Gdańsk", "Białystok"), "cp1250"),
    ],
)
def test_a_guess_among_scripts_is_said_to_be_one(places, encoding, read, warnings):
    text = "onset,report,place\n" + "".join(f"2024-03-01,2024-03-02,{p}\n" for p in places * 5)
    (doubt,) = warnings(read(text.encode(encoding)))
    assert "a guess among several scripts" in doubt
    named = read(text.encode(encoding), encoding=encoding, territory=("place",))
    assert (set(named.territories["names"].list.first()), warnings(named)) == (set(places), [])


def test_a_dbc_file_without_its_library_is_no_fault_of_the_file(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "datasus_dbc", None)
    with pytest.raises(UnavailableError, match="needs the package datasus-dbc"):
        read(dbc(), "cases.dbc")
