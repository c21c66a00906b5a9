"""Derive the tables of a release."""

import polars as pl

from rezago.release.schema import TABLES


def conform(name: str, frame: pl.DataFrame) -> pl.DataFrame:
    """The columns of a release's table, in its order and of its types."""
    schema = TABLES[name].schema
    return frame.select(schema.names()).cast(schema)
