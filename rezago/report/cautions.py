"""The `cautions` table, whose messages are in the release's language, and its rows in brief."""

import polars as pl

from rezago.config.nowcast import TOTAL
from rezago.release.release import Release
from rezago.release.schema import TABLES
from rezago.replay.hierarchy import Hierarchy
from rezago.report.wording import Wording


def cautions_table(found: pl.DataFrame, hierarchy: Hierarchy, say: Wording) -> pl.DataFrame:
    """From the cautions of a `Conclusion`."""
    rows = []
    for number, kind, since, within in found.iter_rows():
        territory, message = hierarchy.territories[number], say(f"disruption.{kind}", date=since)
        if names := [say.territory(hierarchy.territories[part].name) for part in within]:
            message = say("caution.within", names=say.listing(names), message=message)
        rows.append((territory.level, territory.name, kind, since, message))
    return pl.DataFrame(rows, TABLES["cautions"].schema, orient="row")


def cautions_of(release: Release) -> pl.DataFrame:
    """With no rows for a release that lacks the table."""
    if "cautions" in release.tables:
        return release.table("cautions")
    return TABLES["cautions"].schema.to_frame()


def in_brief(cautions: pl.DataFrame, say: Wording) -> list[str]:
    """Each message once: the whole population's, and then the others with their territories."""
    whole = cautions.filter(level=TOTAL)["message"].to_list()
    forms = [say(f"disruption.{kind}", date=day) for kind, day in cautions["kind", "since"].rows()]
    plain = pl.col("message").is_in(forms)
    # A message that is not plain names a part, and is needed only if that part's own is not here.
    of_parts = cautions.filter(~plain.any().over("kind"))["message"].to_list()
    others = cautions.filter(plain, ~pl.col("message").is_in(whole))
    grouped = others.group_by("message", maintain_order=True).agg("territory")
    named = [
        say("caution.within", names=say.listing([*map(say.territory, names)]), message=message)
        for message, names in grouped.iter_rows()
    ]
    # What is said of a part under the whole population is not said again.
    return list(dict.fromkeys([*whole, *of_parts, *named]))
