"""The report's sentences, numbers and dates in one language."""

import functools
import tomllib
from collections.abc import Iterable
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from rezago import messages
from rezago.config.nowcast import TOTAL, UNKNOWN
from rezago.messages.templates import filled, with_phrases
from rezago.reading.ledger import NO_GROUP
from rezago.release.release import Release, outcome_of
from rezago.release.schema import FALLBACK, WITHHELD
from rezago_models.curve.directions import direction
from rezago_models.methods import METHODS
from rezago_models.periods import Unit

BLANK = "\N{EN DASH}"
_SIGNIFICANT_DIGITS = 3
_NAMES_LISTED = 8
_FOLDER = Path(__file__).parent / "words"


def is_unknown(territory: str) -> bool:
    return territory == UNKNOWN or territory.startswith(f"{UNKNOWN} (")


@functools.cache
def _written(language: str) -> dict[str, Any]:
    """The sections of every word file of a language: the messages', the report's and its parts'."""
    entries: dict[str, Any] = {}
    for file in (messages.FOLDER / f"{language}.toml", *sorted(_FOLDER.rglob(f"{language}.toml"))):
        _merge(entries, tomllib.loads(file.read_text(encoding="utf-8")))
    return entries


@functools.cache
def _entries(language: str, unit: Unit, outcome: str) -> Any:
    written = _written(language)
    entries = with_phrases(written, written["outcome"][outcome] | written["period"][unit])
    for part, applies in (("other_outcomes", outcome != "cases"), ("monthly", unit == "month")):
        for section, own in entries[part].items() if applies else ():
            entries[section] = entries.get(section, {}) | own
    return entries


def _merge(entries: dict[str, Any], more: dict[str, Any]) -> None:
    for name, entry in more.items():
        if name not in entries:
            entries[name] = entry
        elif isinstance(entry, dict):
            _merge(entries[name], entry)
        else:
            raise ValueError(f"Two word files have the entry {name}.")


class Wording:
    """Looks up the word files of a language. The head of `words/en.toml` explains their entries."""

    def __init__(self, language: str, unit: Unit, outcome: str = "cases") -> None:
        self.entries = _entries(language, unit, outcome)
        self.language, self.unit, self.outcome = language, unit, outcome
        self._separators = str.maketrans(".,", self.entries["format"]["separators"])

    @classmethod
    def of(cls, release: Release) -> "Wording":
        provenance = release.provenance
        return cls(provenance["language"], provenance.get("unit", "day"), outcome_of(release))

    def __call__(self, key: str, **values: Any) -> str:
        section, name = key.split(".")
        entry = self.entries[section][name]
        if isinstance(entry, dict):
            entry = entry[self.unit]
        if isinstance(end := values.get("end"), date):
            values.setdefault("week", end - timedelta(days=6))
        values |= {f"{k}_month": self.month(v) for k, v in values.items() if isinstance(v, date)}
        shown = {name: self._shown(value) for name, value in values.items()}
        text = filled(entry, shown, self.entries["format"])
        # A sentence may end in a name such as "Bogotá D.C."
        return text[:-1] if text.endswith("..") else text

    def _shown(self, value: Any) -> str:
        if isinstance(value, date):
            return self.day(value)
        return value if isinstance(value, str) else self.number(value)

    def term(self, section: str, name: str) -> str:
        """The words for a name in the tables, or the name itself where there are none."""
        return str(self.entries[section].get(name) or name.replace("_", " "))

    def message(self, english: str, release: Release) -> str:
        """One of a release's notes, warnings or failed checks.

        It stays in English if another version stored it with no identity, or with an unknown one.
        """
        try:
            return str(messages.worded(release.provenance["messages"][english], self.entries))
        except KeyError:
            return english

    def method(self, name: str) -> str:
        title = METHODS[name].title if name in METHODS else name
        return str(self.entries["method"].get(name, title))

    def reason(self, status: str) -> str:
        return self.term("withheld", status.removeprefix(WITHHELD))

    def status(self, status: str) -> str:
        if status.startswith(WITHHELD):
            return self("status.withheld", reason=self.reason(status))
        if status.startswith(FALLBACK):
            method = self.method(status.removeprefix(FALLBACK))
            return self("status.fallback", method=method)
        return self("status.ok")

    def territory(self, name: str) -> str:
        if name == TOTAL:
            return self("territory.total")
        if is_unknown(name):
            return self("territory.unknown") + name.removeprefix(UNKNOWN)
        return name

    def listing(self, items: list[str]) -> str:
        """Items joined by commas; a long list is cut short and says so."""
        shown, left = ", ".join(items[:_NAMES_LISTED]), len(items) - _NAMES_LISTED
        return self("format.more", items=shown, n=left) if left > 0 else shown

    def day(self, day: date) -> str:
        month = self.entries["format"]["months"][day.month - 1]
        return self("format.date", day=str(day.day), month=month, year=str(day.year))

    def month(self, day: date) -> str:
        month = self.entries["format"]["months"][day.month - 1]
        return self("format.month", month=month, year=str(day.year))

    def days(self, days: Iterable[date], this_year: int) -> str:
        """A list of dates, kept short."""
        months = self.entries["format"]["months"]
        return self.listing(
            [
                f"{day.day} {months[day.month - 1][:3]} {day.year}".removesuffix(f" {this_year}")
                for day in days
            ]
        )

    def number(self, value: float | None, decimals: int = 0) -> str:
        return BLANK if value is None else f"{value:z,.{decimals}f}".translate(self._separators)

    def about(self, value: float | None) -> str:
        """An estimated count, with no more digits than it deserves."""
        return self.number(value and float(f"{value:.{_SIGNIFICANT_DIGITS}g}"))

    def percent(self, share: float | None) -> str:
        """Never rounds something to nothing, or nearly all to all."""
        if share is None:
            return BLANK
        shown = "<1" if 0 < share < 0.01 else ">99" if 0.99 < share < 1 else f"{share * 100:.0f}"
        return self("format.percent", value=shown)

    def share(self, share: float) -> str:
        """An estimated percentage, with two significant digits or more."""
        decimals = 0 if share >= 0.1 or not share else 1 if share >= 0.01 else 2
        return self("format.percent", value=self.number(100 * share, decimals))

    def exact_percent(self, share: float) -> str:
        """A share that someone set, with the digits that they gave."""
        return self("format.percent", value=f"{100 * share:g}".translate(self._separators))

    def ledger(self, reason: str) -> str:
        if reason.startswith(NO_GROUP):
            return self("groups.none", stratum=reason.removeprefix(NO_GROUP))
        return self.term("ledger", reason)

    def chance(self, probability: float | None) -> str:
        """That of growth. No model is ever certain, and no rounding changes the call."""
        if probability is None:
            return BLANK
        if direction(round(probability * 100) / 100) != direction(probability):
            probability = int(probability * 100) / 100
        return self.percent(min(max(probability, 0.001), 0.999))
