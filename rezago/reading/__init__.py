"""Read files as health departments publish them. docs/inputs.md says what is understood."""

from rezago.reading.readers.parts import merge_readings
from rezago.reading.readers.reports import read_reports
from rezago.reading.readers.series import read_series
from rezago.reading.readers.side_tables import parse_dates, parse_numbers, read_table
from rezago.reading.results import Reading, SeriesReading
from rezago.reading.tables.columns import find_column
from rezago.reading.values.date_forms import date_in_name
from rezago.reading.values.text import fold

__all__ = [
    "Reading",
    "SeriesReading",
    "date_in_name",
    "find_column",
    "fold",
    "merge_readings",
    "parse_dates",
    "parse_numbers",
    "read_reports",
    "read_series",
    "read_table",
]
