"""The `validation` table."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import date

import polars as pl

from rezago.archive.deliveries import CheckResult, Delivery
from rezago.release.schema import TABLES


def validation_table(deliveries: Sequence[Delivery], as_of: date) -> pl.DataFrame:
    """Every check of the newest day's deliveries, and the failed ones of the days before."""
    due = [d for d in deliveries if d.delivered_on <= as_of] or list(deliveries[:1])
    newest = max(delivery.delivered_on for delivery in due)
    rows = [
        {"delivery": delivery.name, **asdict(check), "detail": _public(delivery, check)}
        for delivery in sorted(due, key=lambda delivery: delivery.order)
        if delivery.verdict and (age := (newest - delivery.delivered_on).days) <= 14
        for check in delivery.verdict.checks
        if age == 0 or not check.passed
    ]
    return pl.DataFrame(rows, TABLES["validation"].schema)


def _public(delivery: Delivery, check: CheckResult) -> str:
    """A reader's error may quote the file, which is personal data and stays out of a release."""
    unread = delivery.verdict is not None and delivery.verdict.profile is None
    return f"{delivery.name} could not be read, and is in quarantine." if unread else check.detail
