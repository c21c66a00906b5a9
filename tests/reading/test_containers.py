"""One table, saved in every way, gives one result; a broken file is refused with its cause."""

import bz2
import gzip
import io
import json
import lzma
import random
import unicodedata
import zipfile
from datetime import date, datetime

import polars as pl
import pytest
import xlsxwriter

from rezago.reading import limits

HEADER = ["onset", "report", "región", "n"]
ROWS = [
    ["2020-03-01", "2020-03-14", "Bogotá", 1200],
    ["2020-03-02", "2020-03-15", "Ñuble", 3],
    ["2020-03-13", "2020-03-16", "Valle del Cauca", 4],
]
EXPECTED = {(place, event, report): n for event, report, place, n in ROWS}
MAPPED = {"territory": ("Region",), "count": "n"}
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]


def text(separator=",", end="\n", form="{}"):
    return "".join(separator.join(map(form.format, row)) + end for row in [HEADER, *ROWS])


CSV = text()
TOP, BODY = CSV.split("\n", 1)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(top=0, left=0, **sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "dd/mm/yyyy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for i, row in enumerate(rows):
                sheet.write_row(top + i, left, row)
    return buffer.getvalue()


def parquet(*changes):
    buffer = io.BytesIO()
    pl.DataFrame(RECORDS).with_columns(*changes).write_parquet(buffer)
    return buffer.getvalue()


TYPED = [[date.fromisoformat(a), datetime.fromisoformat(f"{b} 23:30"), c, n] for a, b, c, n in ROWS]
SAVED = {
    "plain": CSV,
    "semicolons": text(";"),
    "tabs": text("\t"),
    "bars": text("|"),
    "quoted": text(form='"{}"'),
    "spaced": text(", "),
    "spaced and quoted": text(", ", form='"{}"'),
    "crlf": text(end="\r\n"),
    "cr": text(end="\r"),
    "no last line end": CSV.rstrip(),
    "trailing separators": text(end=",\n"),
    "trailing separators below the header": f"{TOP}\n{BODY.replace(chr(10), ',' + chr(10))}",
    "trailing separator in the header": f"{TOP},\n{BODY}",
    "separator line": "sep=;\n" + text(";"),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": text("\t").encode("utf-16"),
    "utf-16 with no mark": CSV.encode("utf-16-be"),
    "latin-1": CSV.encode("latin-1"),
    "windows-1252": ("Informe \u2013 “casos”\n" + CSV).encode("cp1252"),
    "dos": CSV.encode("cp850"),
    "old mac": text(end="\r").encode("mac_roman"),
    "garbled accents": CSV.encode().decode("cp1252"),
    "one stray byte": CSV.encode().replace("Ñ".encode(), b"\xd1"),
    "decomposed accents": unicodedata.normalize("NFD", CSV),
    "title rows": 'Casos, por fecha\n"Ministerio\nde Salud"\n\n' + CSV,
    "details of the export": "Exported,2020-03-17\nBy,Epidemiology\n\n" + CSV,
    "two-row header": "Dates,,Place,\n" + CSV,
    "units": f"{TOP}\ndate,date,,cases\n{BODY}",
    "blank rows": CSV.replace("\n", "\n\n,,,\n  \n"),
    "repeated header": CSV.replace("2020-03-13", f"{TOP}\n2020-03-13"),
    "total row": CSV + "Total,,,1207\n",
    "unlabelled total row": CSV + ",,,1207\n",
    "footnotes": CSV + "\nFuente: DEIS, MINSAL, Chile, marzo de 2020, provisorio\n* Provisional",
    "code fence": f"```csv\n{CSV}```\n",
    "other headers": " ONSET ,Report,REGION ,N\n" + BODY,
    "row names from R": TOP
    + "\n"
    + "".join(f"{i},{r}\n" for i, r in enumerate(BODY.splitlines(), 1)),
    "line break in a value": CSV.replace("Valle del Cauca", '"Valle\ndel Cauca"'),
    "gzip": gzip.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "zip": zipped(**{"a/cases.csv": CSV, "__MACOSX/._cases.csv": "x", "readme.txt": "x"}),
    "xlsx of text": workbook(Casos=[HEADER, *ROWS]),
    "xlsx of dates": workbook(2, 1, Notas=[["Leer"]], Casos=[["Título"], HEADER, *TYPED]),
    "xlsx in a zip": zipped(**{"cases.xlsx": workbook(Casos=[HEADER, *ROWS])}),
    "parquet of text": parquet(),
    "parquet of dates": parquet(
        pl.col("onset").str.to_date(),
        (pl.col("report") + " 23:30").str.to_datetime(time_zone="America/Santiago"),
        pl.col("región").cast(pl.Categorical),
        pl.col("n").cast(pl.Float64),
    ),
    "json": json.dumps(RECORDS, indent=1),
    "json, wrapped": json.dumps({"ok": True, "result": {"fields": [{}], "records": RECORDS}}),
    "json of arcgis": json.dumps({"features": [{"attributes": r} for r in RECORDS]}),
    "json by column": json.dumps(pl.DataFrame(RECORDS).to_dict(as_series=False)),
    "json, split": json.dumps({"columns": HEADER, "index": [0, 1, 2], "data": ROWS}),
    "json of rows": json.dumps([HEADER, *ROWS]),
    "json lines": "\n".join(map(json.dumps, RECORDS)) + "\n\n",
    "json lines in gzip": gzip.compress("\n".join(map(json.dumps, RECORDS)).encode()),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_cells(form, read, cells, warnings):
    reading = read(SAVED[form], "no-extension", **MAPPED)
    assert cells(reading) == EXPECTED
    assert (reading.entries, reading.rows, warnings(reading)) == ((), 3, [])


LONG = CSV + BODY * 400
BROKEN = {
    "empty": (b"", "is empty"),
    "blank": ("\ufeff\n \n", "is empty"),
    "header only": (TOP + "\n", "no rows"),
    "empty gzip": (gzip.compress(b""), "is empty"),
    "empty json": ("[]", "empty"),
    "html": ("\n<!DOCTYPE html><html><body>503</body></html>", "HTML"),
    "lfs": ("version https://git-lfs.github.com/spec/v1\noid sha256:1\n", "Git LFS"),
    "pdf": (b"%PDF-1.7\n", "PDF"),
    "binary": (random.Random(1).randbytes(4000), "binary"),
    "zeros": (bytes(4000), "binary"),
    "cut gzip": (gzip.compress(LONG.encode())[:-20], "truncated"),
    "cut xz": (lzma.compress(LONG.encode())[:-20], "truncated"),
    "cut zip": (SAVED["zip"][:-40], "truncated"),
    "cut xlsx": (SAVED["xlsx of text"][:-400], "truncated"),
    "cut parquet": (parquet()[:-30], "truncated"),
    "cut json": (SAVED["json"][:-30], "truncated"),
    "cut json lines": (SAVED["json lines"][:-30], "line 3: the JSON is truncated"),
    "cut utf-16": (CSV.encode("utf-16")[:-1], "truncated"),
    "cut within a row": (CSV[:-12], "truncated: it stops in the middle of row 4"),
    "cut within its first field": (LONG + "2020-0", "truncated"),
    "cut within quotes": (text(form='"{}"')[:-2], "line 4: a quotation mark is never closed"),
    "stray quote": (CSV.replace("1200", '"1200'), "line 2: a quotation mark is never closed"),
    "shifted row": (CSV.replace("Bogotá", "Bogotá, D.C."), "row 2: there are more fields"),
    "shifted row far down": (LONG + "2020-03-01,2020-03-14,A, B,1\n", "row 1205: there are more"),
    "two tables in a zip": (zipped(**{"a.csv": CSV, "b.csv": CSV}), "'a.csv', 'b.csv'"),
    "two sheets that fit": (workbook(A=[HEADER, *ROWS], B=[HEADER, *ROWS]), "--sheet"),
}


@pytest.mark.parametrize("form", BROKEN)
def test_a_broken_file_is_refused_with_its_cause(form, refusal):
    content, cause = BROKEN[form]
    message = refusal(content, "delivery", **MAPPED)
    assert cause in message
    assert "delivery" in message


def test_a_file_cut_within_its_last_date_is_refused(refusal):
    assert "truncated" in refusal("onset,report\n2020-03-01,2020-03-14\n2020-03-01,2020-03-2")


def test_a_sheet_is_chosen_by_name(read, refusal, cells):
    book = workbook(Viejo=[HEADER, ROWS[0]], Año=[HEADER, *ROWS])
    assert cells(read(book, sheet="ano", **MAPPED)) == EXPECTED
    assert "'Viejo', 'Año'" in refusal(book, sheet="Nuevo", **MAPPED)


def test_rows_and_letters_are_those_that_a_spreadsheet_shows(read, ledger):
    book = workbook(3, 2, Casos=[HEADER, *ROWS, ["2020-03-01", "", "Ñuble", 1]])
    reading = read(book, event_date="C", count="F")
    assert ledger(reading) == {"no_report_date": (1, 0, [8])}


@pytest.mark.parametrize("stored", ["xlsx", "json", "parquet"])
def test_a_stored_fraction_is_never_taken_for_thousands(stored, refusal):
    rows = [[*ROWS[0][:3], 1.234], *ROWS[1:]]
    content = {
        "xlsx": workbook(Casos=[HEADER, *rows]),
        "json": json.dumps([HEADER, *rows]),
        "parquet": parquet(pl.Series("n", [1.234, 3.0, 4.0])),
    }
    assert "is not a count" in refusal(content[stored], **MAPPED)


def test_encoding_and_separator_can_be_named(read, cells):
    reading = read(text("~").encode("cp850"), encoding="cp850", separator="~", **MAPPED)
    assert cells(reading) == EXPECTED


def test_row_numbers_hold_across_batches_and_uneven_rows(read, ledger, monkeypatch):
    monkeypatch.setattr(limits, "LINE_BYTES", 2048)
    rows = ["2020-03-01,2020-03-02,x"] * 3000
    rows[700:703] = ["2020-03-01,2020-03-02", "", "2020-03-01,2020-03-02,x,,"]
    rows[1500], rows[2998] = ",,x", "2020-03-01"
    reading = read("\n".join(["onset,report,other", *rows, ""]))
    assert ledger(reading) == {"no_report_date": (2, 0, [1502, 3000])}
    assert reading.cells["cases"].to_list() == [2997]


@pytest.mark.parametrize(
    ("limit", "value", "content", "what"),
    [
        ("FILE_BYTES", 100, CSV, "100 bytes"),
        ("UNPACKED_BYTES", 1000, gzip.compress(LONG.encode()), "1,000 unpacked bytes"),
        ("UNPACKED_BYTES", 1000, zipped(**{"a.csv": LONG}), "1,000 unpacked bytes"),
        ("DOCUMENT_BYTES", 100, SAVED["json"], "100 bytes of JSON"),
        ("DOCUMENT_BYTES", 100, SAVED["xlsx of text"], "100 bytes"),
        ("LINE_BYTES", 10, CSV, "10 bytes in a row"),
        ("ROWS", 2, CSV, "2 rows"),
        ("COLUMNS", 3, CSV, "3 columns"),
        ("TERRITORIES", 2, CSV, "2 territories"),
        ("SPAN_YEARS", 0, CSV, "0 years"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isupper() else "",
)
def test_a_file_past_a_limit_is_refused(limit, value, content, what, refusal, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    assert f"past the limit of {what}" in refusal(content, **MAPPED)


def test_a_wrong_column_lists_those_found_and_the_nearest(refusal):
    message = refusal("Casos\n" + CSV, event_date="onest")
    assert "no column 'onest'. Did you mean 'onset'?" in message
    assert "'onset', 'report', 'región', 'n'" in message


def test_a_repeated_header_is_chosen_by_letter(read, refusal):
    content = "onset,onset,report\n2020-03-01,2020-03-02,2020-03-05\n"
    assert "A ('onset'), B ('onset')" in refusal(content)
    assert read(content, event_date="B").cells["event_date"][0] == date(2020, 3, 2)


def test_a_file_that_unpacks_out_of_all_proportion_is_refused(refusal, monkeypatch):
    monkeypatch.setattr(limits, "ANY_RATIO_BYTES", 2**20)
    assert "times its size" in refusal(gzip.compress(b"0" * 2**22))
