"""What the export reads of a hub's `tasks.json`, in versions 2 to 6 of the hubverse's schema."""

import json
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, Field, ValidationError

from rezago.errors import InputError

LOCATION, HORIZON = "location", "horizon"
TARGET_DATES = ("target_end_date", "target_date")
_MOST_NAMED = 8
_Model = TypeVar("_Model", bound=BaseModel)


def _as_texts(values: Any) -> Any:
    """Values as a CSV file has them. Older schemas write "NA" where newer ones have null."""
    if isinstance(values, list):
        return [str(value) for value in values if value not in (None, "NA")]
    return [] if values is None else values


class Values(BaseModel):
    """The values of a task ID, which is a column of a submission."""

    required: Annotated[list[str], BeforeValidator(_as_texts)] = []
    optional: Annotated[list[str], BeforeValidator(_as_texts)] = []

    @property
    def allowed(self) -> list[str]:
        return self.required + self.optional


class ValueRange(BaseModel):
    type: str
    minimum: float = float("-inf")
    maximum: float = float("inf")


class SampleParams(BaseModel):
    type: Literal["character", "integer"] = "integer"
    max_length: int | None = None
    min_samples_per_task: int = 1
    max_samples_per_task: int = Field(default=1, ge=1)
    compound_taskid_set: list[str] | None = None
    is_required: bool = False


class OutputType(BaseModel):
    value: ValueRange
    is_required: bool | None = None
    output_type_id: dict[str, list[Any] | None] = {}
    output_type_id_params: SampleParams = SampleParams()

    @property
    def required(self) -> bool:
        if self.is_required is not None:
            return self.is_required
        # Before version 4, an output type was required if any of its ids was.
        return bool(self.output_type_id.get("required")) or self.output_type_id_params.is_required

    @property
    def ids(self) -> list[Any]:
        return [each for listed in self.output_type_id.values() for each in listed or []]


class Target(BaseModel):
    target_id: str
    target_name: str
    target_units: str
    target_type: str
    target_keys: dict[str, str] | None = None
    is_step_ahead: bool
    time_unit: Literal["day", "week", "month"] | None = None

    @property
    def keys(self) -> dict[str, str]:
        return self.target_keys or {}


class ModelTask(BaseModel):
    task_ids: dict[str, Values]
    output_type: dict[str, OutputType]
    target_metadata: list[Target]

    def values(self, column: str) -> Values:
        return self.task_ids.get(column, Values())

    def target(self, name: str) -> Target | None:
        """The target with this id, or with this value in the target column."""
        named = (t for t in self.target_metadata if name in (t.target_id, *t.keys.values()))
        return next(named, None)


class SubmissionsDue(BaseModel):
    relative_to: str | None = None
    start: int | date
    end: int | date


class RoundConfig(BaseModel):
    """With `round_id_from_variable`, it stands for one round for each value of that column."""

    round_id_from_variable: bool
    round_id: str
    model_tasks: list[ModelTask]
    submissions_due: SubmissionsDue
    file_format: list[str] | None = None


class _Tasks(BaseModel):
    rounds: list[RoundConfig]


class _Admin(BaseModel):
    file_format: list[str] | None = None


def read_tasks(file: Path) -> list[RoundConfig]:
    """A round that names no file format takes those of an `admin.json` beside the file."""
    rounds = _read(file, _Tasks).rounds
    if (admin := file.with_name("admin.json")).is_file():
        formats = _read(admin, _Admin).file_format
        for each in rounds:
            each.file_format = each.file_format or formats
    return rounds


def _read(file: Path, model: type[_Model]) -> _Model:
    try:
        return model.model_validate(json.loads(file.read_bytes()))
    except OSError as error:
        fault = error.strerror
    except ValidationError as error:
        first = error.errors()[0]
        fault = f"{'.'.join(map(str, first['loc'])) or 'the file'}: {first['msg']}"
    except ValueError:
        fault = "it is not JSON"
    raise InputError(
        f"{file} cannot be read ({fault}); give --tasks a hub's hub-config/tasks.json."
    )


def as_date(text: str, column: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InputError(f"The hub's {column} has {text!r}; only dates can be exported.") from None


def listed(names: Iterable[str]) -> str:
    """Names for a message, without repeats, and cut short if there are many."""
    unique = list(dict.fromkeys(names))
    more = len(unique) - _MOST_NAMED
    return ", ".join(unique[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
