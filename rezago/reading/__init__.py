"""Read files as health departments publish them. docs/inputs.md says what is understood."""

from rezago.reading.columns import find_column
from rezago.reading.merging import merge_readings
from rezago.reading.reports import read_reports
from rezago.reading.results import Reading, SeriesReading
from rezago.reading.series import read_series
from rezago.reading.side_tables import parse_dates, parse_numbers, read_table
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
