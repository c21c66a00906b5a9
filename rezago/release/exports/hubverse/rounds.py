"""Choose the round of a hub that a release is submitted to."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta

from rezago.errors import InputError
from rezago.release.exports.hubverse.tasks import ModelTask, RoundConfig, as_date, listed

# The column that horizons count from is the first of these that the hub has.
_REFERENCE_DATES = ("origin_date", "reference_date", "nowcast_date", "forecast_date")
_MOST_DAYS_EARLY = 7


@dataclass(frozen=True, eq=False)
class Round:
    """`column` holds the reference date, and `tasks` are the model tasks that have the target."""

    config: RoundConfig
    tasks: list[ModelTask]
    column: str
    reference_date: date

    @property
    def id(self) -> str:
        config = self.config
        return str(self.reference_date) if config.round_id_from_variable else config.round_id

    @property
    def columns(self) -> list[str]:
        """A file has the task IDs of all the round's model tasks."""
        return list(dict.fromkeys(c for task in self.config.model_tasks for c in task.task_ids))

    @property
    def opens(self) -> date:
        return self._day(self.config.submissions_due.start)

    @property
    def closes(self) -> date:
        return self._day(self.config.submissions_due.end)

    def _day(self, due: int | date) -> date:
        return due if isinstance(due, date) else self.reference_date + timedelta(days=due)


def choose_round(
    configs: list[RoundConfig], target: str, as_of: date, given: Mapping[str, str]
) -> Round:
    """The round that `given` names, or the one open on the as-of date, or the next in a week."""
    rounds = [each for config in configs for each in _rounds(config, target)]
    if not rounds:
        tasks = (task for config in configs for task in config.model_tasks)
        names = dict.fromkeys(repr(t.target_id) for task in tasks for t in task.target_metadata)
        raise InputError(f"Give --target one of the hub's targets: {', '.join(names)}.")
    column = rounds[0].column
    if column in given:
        chosen = [each for each in rounds if str(each.reference_date) == given[column]]
        when = f"with the {column} {given[column]}"
    else:
        soon = [each for each in rounds if 0 < (each.opens - as_of).days <= _MOST_DAYS_EARLY]
        chosen = [each for each in rounds if each.opens <= as_of <= each.closes]
        chosen = chosen or sorted(soon, key=lambda each: each.opens)[:1]
        when = f"open on {as_of}, the release's as-of date"
    if len(chosen) != 1:
        nearest = min(chosen or rounds, key=lambda each: abs(each.reference_date - as_of))
        raise InputError(
            f"The hub has {len(chosen) or 'no'} rounds for {target!r} {when}. Name one, such as "
            f"--task-id {column}={nearest.reference_date}."
        )
    if not re.fullmatch(r"[\w-]+", chosen[0].id):
        raise InputError(f"The hub's round_id is {chosen[0].id!r}, which cannot name a file.")
    return chosen[0]


def _rounds(config: RoundConfig, target: str) -> Iterator[Round]:
    tasks = [task for task in config.model_tasks if task.target(target)]
    if not tasks:
        return
    dated = [column for column in _REFERENCE_DATES if tasks[0].values(column).allowed]
    column = config.round_id if config.round_id_from_variable else next(iter(dated), "")
    if not tasks[0].values(column).allowed or dated[:1] not in ([], [column]):
        raise InputError(
            f"The hub's round {config.round_id!r} has no single reference date; only a hub with "
            f"one, such as {listed(_REFERENCE_DATES[:2])}, can be exported to."
        )
    for day in dict.fromkeys(day for task in tasks for day in task.values(column).allowed):
        own = [task for task in tasks if day in task.values(column).allowed]
        yield Round(config, own, column, as_date(day, column))
