"""Where deliveries come from: a file, a folder, a pattern of names or an HTTP(S) address."""

import glob
import logging
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path, PurePosixPath
from typing import Protocol
from urllib.parse import unquote, urlsplit

import httpx
from tenacity import retry, retry_if_exception_type, stop_after_attempt, wait_exponential

from rezago.config import expand_variables
from rezago.errors import InputError, UnavailableError
from rezago.reading import date_in_name

LOOK_BACK_DAYS = 14
LARGEST_DOWNLOAD = 20 * 2**30
STALL_SECONDS = 30.0
DOWNLOAD_SECONDS = 3600.0
RETRY_SECONDS = 1.0

_LONGEST_HISTORY_DAYS = 3660
_DATE = re.compile(r"\{date(?::([^}]+))?\}")
_NOT_DELIVERIES = (".part", ".partial", ".tmp", ".crdownload", ".toml", ".md")


@dataclass(frozen=True)
class Offer:
    """A file at the source.

    Attributes:
        name: its name.
        dated_on: the date that its name or address gives it.
        stamp: changes when the file does; None if the source does not tell.
        location: where to fetch it. An address may hold a secret, so it is never shown or kept.
    """

    name: str
    dated_on: date | None
    stamp: str | None
    location: str

    @property
    def identity(self) -> str:
        return f"{self.dated_on or ''}/{self.name}"


class Source(Protocol):
    def offers(self, as_of: date, since: date | None) -> list[Offer]:
        """The files dated up to `as_of`, oldest first. Those before `since` may be left out."""

    def fetch(self, offer: Offer, to: Path) -> None: ...


def open_source(source: str, folder: Path) -> Source:
    """The source that a config names. A relative path starts from `folder`."""
    source = expand_variables(source)
    if re.match(r"https?://", source, re.IGNORECASE):
        return _Address(source)
    if "://" in source:
        raise InputError("`source` must be a path, or an address beginning http:// or https://.")
    return _Folder(folder / Path(source).expanduser())


@dataclass(frozen=True)
class _Folder:
    pattern: Path

    def offers(self, as_of: date, since: date | None) -> list[Offer]:
        found = [self._offer(path) for path in self._files()]
        if self.pattern.is_dir() and any(offer.dated_on for offer in found):
            # Beside dated files, the others are notes and code tables.
            found = [offer for offer in found if offer.dated_on]
        due = [offer for offer in found if (offer.dated_on or as_of) <= as_of]
        return sorted(due, key=lambda offer: (offer.dated_on or as_of, offer.name))

    def fetch(self, offer: Offer, to: Path) -> None:
        shutil.copyfile(offer.location, to)

    def _files(self) -> list[Path]:
        if self.pattern.is_file():
            return [self.pattern]
        if self.pattern.is_dir():
            paths = list(self.pattern.iterdir())
        else:
            folder = next(p for p in self.pattern.parents if not re.search(r"[*?{]", str(p)))
            if not folder.is_dir():
                raise UnavailableError(f"The source's folder {folder} does not exist.")
            wanted = _DATE.sub(_wildcard, str(self.pattern.relative_to(folder)))
            paths = [folder / name for name in glob.glob(wanted, root_dir=folder)]  # noqa: PTH207
        return [
            path
            for path in paths
            if path.is_file()
            and not path.name.startswith((".", "~"))
            and not path.name.endswith(_NOT_DELIVERIES)
        ]

    def _offer(self, path: Path) -> Offer:
        status = path.stat()
        stamp = f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"
        dated_on = _date_by_pattern(str(self.pattern), str(path)) or date_in_name(path.name)
        return Offer(path.name, dated_on, stamp, str(path))


def _wildcard(match: re.Match[str]) -> str:
    return re.sub(r"%.", "?*", match[1] or "%Y-%m-%d")


def _date_by_pattern(pattern: str, path: str) -> date | None:
    if not (match := _DATE.search(pattern)):
        return None
    form = match[1] or "%Y-%m-%d"
    before, after = (
        re.escape(_DATE.sub("*", part)).replace(r"\*", ".*?").replace(r"\?", ".")
        for part in (pattern[: match.start()], pattern[match.end() :])
    )
    digits = re.sub("%.", r"\\d{2}", re.escape(form).replace("%Y", r"\d{4}"))
    found = re.fullmatch(f"{before}({digits}){after}", path)
    try:
        return date(*time.strptime(found[1], form)[:3]) if found else None
    except ValueError:
        return None


_retried = retry(
    retry=retry_if_exception_type(UnavailableError),
    stop=stop_after_attempt(3),
    wait=lambda state: wait_exponential(multiplier=RETRY_SECONDS)(state),
    reraise=True,
)


@dataclass(frozen=True)
class _Address:
    template: str

    def offers(self, as_of: date, since: date | None) -> list[Offer]:
        if _DATE.search(self.template):
            return list(self._back_from(as_of, since))[::-1]
        offer = self._look(self.template, None)
        return [offer] if offer and (offer.dated_on or as_of) <= as_of else []

    @_retried
    def fetch(self, offer: Offer, to: Path) -> None:
        deadline = time.monotonic() + DOWNLOAD_SECONDS
        with _request(offer.location) as response, to.open("wb") as file:
            if response is None:
                raise UnavailableError(f"{_shown(offer.location)} went away while being fetched.")
            for chunk in response.iter_bytes():
                file.write(chunk)
                if file.tell() > LARGEST_DOWNLOAD:
                    raise InputError(f"{offer.name} is over {LARGEST_DOWNLOAD:,} bytes; split it.")
                if time.monotonic() > deadline:
                    raise UnavailableError(f"{_shown(offer.location)} is too slow to finish.")

    def _back_from(self, as_of: date, since: date | None) -> Iterator[Offer]:
        """A server cannot be listed: ask for each day, back to `since` or to a long gap."""
        misses = 0
        for back in range(_LONGEST_HISTORY_DAYS):
            day = as_of - timedelta(days=back)
            if (day < since) if since else (misses >= LOOK_BACK_DAYS):
                return
            offer = self._look(_with_date(self.template, day), day)
            misses = 0 if offer else misses + 1
            if offer:
                yield offer

    @_retried
    def _look(self, address: str, day: date | None) -> Offer | None:
        # GET rather than HEAD, which many data portals refuse. The body is left unread.
        with _request(address) as response:
            if response is None:
                return None
            name = PurePosixPath(unquote(urlsplit(address).path)).name or "download"
            # Last-Modified is too coarse: it misses a file corrected within the second.
            return Offer(name, day or date_in_name(name), response.headers.get("etag"), address)


def _with_date(template: str, day: date) -> str:
    return _DATE.sub(lambda match: day.strftime(match[1] or "%Y-%m-%d"), template)


@contextmanager
def _request(address: str) -> Iterator[httpx.Response | None]:
    """A streamed GET: None if the file is not there, and our own error for every failure."""
    # At INFO, httpx logs each address with its query, where a token may be.
    logging.getLogger("httpx").setLevel(logging.WARNING)
    try:
        with httpx.stream("GET", address, timeout=STALL_SECONDS, follow_redirects=True) as response:
            if response.status_code in (httpx.codes.NOT_FOUND, httpx.codes.GONE):
                yield None
            elif response.status_code == httpx.codes.OK:
                yield response
            else:
                raise UnavailableError(f"{_shown(address)} answered {response.status_code}.")
    except httpx.InvalidURL:
        raise InputError("`source` is not a valid address.") from None
    except httpx.HTTPError as error:
        raise UnavailableError(f"{_shown(address)} failed: {type(error).__name__}.") from None


def _shown(address: str) -> str:
    """The address without its user, password and query."""
    parts = urlsplit(address)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
