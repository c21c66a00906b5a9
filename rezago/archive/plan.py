"""The plan of a feed: what its accepted files have shown of how it is read.

It is a file in the archive, which the operator may change. A key of the config overrides it.
"""

import json
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from rezago.archive.deliveries import Mode
from rezago.archive.rules import Rule
from rezago.config import Dataset, parse_options
from rezago.config.options import Options, option
from rezago.config.reading import DateOrder
from rezago.errors import InputError
from rezago.files import write_if_changed
from rezago.messages import Message
from rezago_models.periods import Unit

if TYPE_CHECKING:
    from rezago.reading.results import Reading

PLAN = "plan.toml"
_HEADING = """\
# How this feed is read. Its accepted files settled this, and each new one is held to it.
# A change applies to blocked files and to those to come. A key of the config overrides it.
"""


@dataclass(frozen=True, kw_only=True)
class Plan(Options):
    mode: Mode | None = option(None, "Whether each file is 'full' or 'incremental'.")
    shape: Literal["reports", "snapshots", "series"] | None = option(
        None, "Whether files hold 'reports' or 'snapshots'; hospital counts are a 'series'."
    )
    unit: Unit | None = option(None, "Whether event dates go by 'day', 'week' or 'month'.")
    date_order: DateOrder | None = option(None, "The order of dates such as 03/04/2020.")
    totals: tuple[str, ...] = option((), "Labels of the rows that sum others, besides 'Total'.")
    territories: tuple[tuple[str, ...], ...] = option(
        (), "The names in each territory column. Add those that are about to join the feed."
    )
    reading: str = option("", "Names the config's columns. With others, the plan is settled anew.")

    def learning(self, reading: "Reading", *, settling: bool) -> "Plan":
        """With what an accepted file shows. While `settling`, it overrules the files before it."""
        from rezago.archive.places import names_in

        shown = {"unit": unit_shown(reading), "date_order": reading.date_order}
        learnt = {k: v for k, v in shown.items() if v and (settling or not getattr(self, k))}
        named = names_in(reading)
        known = self.territories + ((),) * (len(named) - len(self.territories))
        return replace(
            self,
            **learnt,  # type: ignore[arg-type]
            totals=tuple(dict.fromkeys(self.totals + reading.totals)),
            territories=tuple(
                tuple(sorted({*old, *(named[level] if named else ())}))
                for level, old in enumerate(known[: len(named) or None])
            ),
        )

    def misfits(self, reading: "Reading", dataset: Dataset) -> Iterator[Rule]:
        """The rule `plan`, for what the config leaves open."""
        faults, unit, order = [], unit_shown(reading), reading.date_order
        if not vars(dataset).get("unit") and self.unit and unit and unit != self.unit:
            faults.append(Message("other_unit", own=Message(unit), usual=Message(self.unit)))
        if not dataset.date_order and self.date_order and order and order != self.date_order:
            faults.append(
                Message("other_order", own=Message(order), usual=Message(self.date_order))
            )
        if self.shape and set(reading.totals) - set(self.totals):
            faults.append(Message("new_totals"))
        found = Message("clauses", clauses=faults) or "it fits the feed's plan"
        yield Rule("plan", len(faults), found, at_most=0)


def unit_shown(reading: "Reading") -> Unit | None:
    """None if the file has too few dates to tell."""
    from rezago.reading.counts.periods import unit_of_dates
    from rezago.reading.results import says_months

    if says_months(reading.notes):
        return "month"
    return "week" if reading.weekly else unit_of_dates(reading.cells["event_date"])


def read_plan(folder: Path) -> Plan:
    """That of a dataset's archive. It is empty until a file has been accepted."""
    path = folder / PLAN
    try:
        return parse_options(Plan, tomllib.loads(path.read_text("utf-8-sig")), str(path))
    except FileNotFoundError:
        return Plan()
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(
            f"{path} is not TOML in UTF-8: {error}. Mend it, or delete it to have it settled anew."
        ) from None


def write_plan(folder: Path, plan: Plan) -> None:
    lines = [_HEADING]
    for setting in fields(plan):
        name, value = setting.name, getattr(plan, setting.name)
        # Texts and lists of texts are written alike in JSON and TOML.
        text = json.dumps(value, ensure_ascii=False, indent=2).replace("\x7f", r"\u007f")
        line = f"# {name} is not settled yet." if value is None else f"{name} = {text}"
        lines.append(f"# {setting.metadata['help']}\n{line}\n")
    write_if_changed(folder / PLAN, "\n".join(lines))
