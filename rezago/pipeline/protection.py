"""With `min_cell`, a run's release stays private, and a protected one is made from it."""

import hmac
import logging
import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl
from filelock import FileLock

from rezago.config import CaseDataset
from rezago.errors import InputError
from rezago.estimation.rt import rt_estimator
from rezago.files import fingerprint, replacing
from rezago.pipeline.drafts import draft_of
from rezago.release import Draft, Release, find_release, write_release
from rezago.release.locations import newest_first
from rezago.release.protection import min_cell_of
from rezago.release.protection.provenance import protected_provenance
from rezago.release.protection.rounding import Rounding
from rezago.release.protection.tables import Protection
from rezago.release.unpublished import Unpublished

SECRET_VARIABLE = "REZAGO_ROUNDING_SECRET"

_SECRET_FILE = "rounding.secret"
_SHORTEST_SECRET = 32

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Protector:
    """
    Attributes:
        private: the folder of the secret, and of the exact releases.
        public: the folder of the dataset's protected releases; None to keep one in memory.
    """

    dataset: CaseDataset
    private: Path
    public: Path | None

    def rounding(self) -> Rounding:
        """Ask for this before the fits, so that a missing secret shows at once."""
        assert self.dataset.min_cell
        if self.public and self.private.resolve().is_relative_to(self.public.resolve().parent):
            raise InputError(
                f"The exact releases would be kept in {self.private}, inside the folder that is "
                f"published ({self.public.parent}). Publish to a folder of its own."
            )
        self.private.mkdir(mode=0o700, parents=True, exist_ok=True)
        given = os.environ.get(SECRET_VARIABLE)
        secret = (given or self._stored_secret()).strip()
        if len(secret) < _SHORTEST_SECRET:
            raise InputError(
                f"{SECRET_VARIABLE if given else self.private / _SECRET_FILE} must hold a secret "
                f"of {_SHORTEST_SECRET} random characters or more, as `openssl rand -hex 32` gives."
            )
        return Rounding(self.dataset.min_cell, secret.encode())

    def publish(self, exact: Release) -> Release:
        rounding = self.rounding()
        # The exact key is a hash of the inputs, against which a reader could test a guess.
        key = hmac.new(rounding.secret, exact.provenance["key"].encode(), "sha256").hexdigest()[:20]
        if self.public and (published := find_release(self.public, exact.as_of, key)):
            return published
        self._tell_operator(exact)
        with self._draft(exact, rounding, key) as draft:
            if self.public:
                return write_release(self.public, draft)
            tables = {
                name: table.read_bytes() if isinstance(table, Path) else table
                for name, table in draft.tables.items()
            }
        return Unpublished(replace(draft, tables=tables))

    @contextmanager
    def _draft(self, exact: Release, rounding: Rounding, key: str) -> Iterator[Draft]:
        dataset = self.dataset
        provenance = protected_provenance(exact, rounding.base)
        with tempfile.TemporaryDirectory(prefix=".rounding-", dir=self.private) as scratch:
            rt = rt_estimator(dataset.rt, dataset)
            tables = Protection(exact, rounding, rt, Path(scratch), self.public).tables()
            yield draft_of(dataset, exact.as_of, key, tables, provenance)

    def _tell_operator(self, exact: Release) -> None:
        """The protected release holds no message, since messages quote counts."""
        failed = exact.table("validation").filter(~pl.col("passed"))
        for warning in (*failed["detail"].drop_nulls(), *exact.provenance["warnings"]):
            log.warning("%s", warning)
        last = next(newest_first(self.public), None) if self.public else None
        if last and min_cell_of(last) != self.dataset.min_cell:
            log.warning(
                "%s holds earlier releases that were made without this min_cell. They are left as "
                "they are, and may show what this one hides.",
                self.public,
            )

    def _stored_secret(self) -> str:
        file = self.private / _SECRET_FILE
        with FileLock(self.private / ".secret.lock"):
            if not file.exists():
                if self.public and any(map(min_cell_of, newest_first(self.public))):
                    raise InputError(
                        f"{self.public} holds rounded releases, but their secret is not in {file}. "
                        f"Restore that file, or give the secret in {SECRET_VARIABLE}. Another "
                        "secret would round every count anew, which tells more of each."
                    )
                with replacing(file) as partial:
                    partial.touch(mode=0o600)
                    partial.write_text(secrets.token_hex(32) + "\n", encoding="ascii")
        return file.read_text("utf-8", "replace")


def private_folder_of_user() -> Path:
    """For runs with no config, and so no state folder."""
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "rezago"


def exact_out(out: Path) -> Path:
    """Where such runs keep the exact releases of those that they publish under `out`."""
    out = out.resolve()
    return private_folder_of_user() / "exact" / f"{out.name}-{fingerprint(out)[:8]}"
