"""The `validation` table."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from rezago.archive.deliveries import CheckResult, Delivery
from rezago.messages import Message, identified
from rezago.release.schema import TABLES


def validation_table(deliveries: Sequence[Delivery], as_of: date) -> pl.DataFrame:
    """Every check of the newest day's deliveries, and the failed ones of the days before."""
    rows = [
        (delivery.name, check.check, check.severity, check.passed, _public(delivery, check))
        for delivery, check in _shown(deliveries, as_of)
    ]
    return pl.DataFrame(rows, TABLES["validation"].schema, orient="row")


def failures(deliveries: Sequence[Delivery], as_of: date) -> list[str]:
    """The details of that table's failed checks, as messages."""
    return [_public(d, check) for d, check in _shown(deliveries, as_of) if not check.passed]


def _shown(deliveries: Sequence[Delivery], as_of: date) -> list[tuple[Delivery, CheckResult]]:
    due = [d for d in deliveries if d.delivered_on <= as_of] or list(deliveries[:1])
    newest = max(delivery.delivered_on for delivery in due)
    return [
        (delivery, check)
        for delivery in sorted(due, key=lambda delivery: delivery.order)
        if delivery.verdict and (age := (newest - delivery.delivered_on).days) <= 14
        for check in delivery.verdict.checks
        if age == 0 or not check.passed
    ]


def _public(delivery: Delivery, check: CheckResult) -> str:
    """A reader's error may quote the file, which is personal data and stays out of a release."""
    if delivery.verdict is not None and delivery.verdict.profile is None:
        return Message("unreadable", file=delivery.name)
    return identified(check.detail, check.identity)
