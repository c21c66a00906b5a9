"""Something that needs a person."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Literal

Kind = Literal["blocked", "failed", "overdue", "fallbacks", "caution", "exceedance"]


@dataclass(frozen=True)
class Alert:
    """`subject` tells an alert from others of its kind and day."""

    kind: Kind
    dataset: str
    as_of: date
    message: str
    subject: str = ""

    @property
    def identity(self) -> str:
        return f"{self.kind} {self.as_of} {self.subject}"

    @property
    def title(self) -> str:
        return f"Rezago: {self.dataset}, {self.as_of}: {self.kind}"

    def as_json(self) -> dict[str, str]:
        return {
            "kind": self.kind,
            "dataset": self.dataset,
            "as_of": self.as_of.isoformat(),
            "message": self.message,
        }


Channels = Mapping[str, Callable[[Alert], None]]
