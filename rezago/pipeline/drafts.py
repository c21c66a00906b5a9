"""A draft with everything that presents it: the report, the bulletin and the summary."""

from collections.abc import Mapping
from datetime import date
from typing import Any

from rezago.config import Dataset
from rezago.release.descriptor import Draft, Stored
from rezago.report.bulletin import render_bulletin
from rezago.report.document import render_report
from rezago.report.summary import summary_of


def draft_of(
    dataset: Dataset,
    as_of: date,
    key: str,
    tables: Mapping[str, Stored],
    provenance: dict[str, Any],
) -> Draft:
    presented = render_report, render_bulletin, summary_of
    return Draft(dataset.name, as_of, key, tables, dataset, provenance, *presented)
