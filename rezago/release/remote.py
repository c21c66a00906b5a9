"""Open a release that is served over HTTP(S). A table is downloaded when it is first read."""

import atexit
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path, PurePosixPath

import httpx

from rezago.access.credentials import shown
from rezago.errors import InputError, UnavailableError
from rezago.files import replacing
from rezago.release.descriptor import hash_of
from rezago.release.index import LISTING, NEWEST, choose, listed_in
from rezago.release.release import DESCRIPTOR, ENTRY_FILES, Release, parse_descriptor

TIMEOUT_SECONDS = 60


class _RefusedError(InputError):
    """The server has no such file for us. Object stores say so with 403, others with 404."""


def open_address(location: str, version: str | date | None) -> Release:
    """Open what stands at the address of a release's folder or of a dataset's."""
    address = _folder_address(location)
    try:
        content = _read(_within(address, DESCRIPTOR))
    except _RefusedError:
        versions = listed_in(_read(_within(address, LISTING)))
        address = _within(address, str(choose(versions, version, shown(str(address)))))
        content = _read(_within(address, DESCRIPTOR))
    metadata = parse_descriptor(content, shown(str(_within(address, DESCRIPTOR))))
    hashes = {resource["path"]: resource["hash"] for resource in metadata["resources"]}

    # Lazy frames may outlive the release that they came from, so the files stay until exit.
    folder = Path(tempfile.mkdtemp(prefix="rezago-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)

    def download(name: str) -> None:
        _download(_within(address, name), folder / name, hashes.get(name))

    return Release(folder, metadata, download)


def _folder_address(location: str) -> httpx.URL:
    try:
        address = httpx.URL(location)
    except httpx.InvalidURL as error:
        raise InputError(f"The address of the release cannot be used: {error}.") from None
    path = PurePosixPath(address.path)
    path = path.parent if path.name in ENTRY_FILES else path
    # Tables are fetched later, by when `latest` may be another release.
    return address.copy_with(path=str(path.parent if path.name == NEWEST else path))


def _download(address: httpx.URL, file: Path, expected_hash: str | None) -> None:
    with replacing(file) as partial:
        with _response(address) as response, partial.open("wb") as out:
            out.writelines(response.iter_bytes())
        if hash_of(partial) != expected_hash:
            raise InputError(
                f"{shown(str(address))} does not match its hash in {DESCRIPTOR}: it was changed or "
                "damaged. Try again, then tell its publisher."
            )


def _read(address: httpx.URL) -> bytes:
    with _response(address) as response:
        return response.read()


@contextmanager
def _response(address: httpx.URL) -> Iterator[httpx.Response]:
    try:
        with httpx.stream(
            "GET", address, follow_redirects=True, timeout=TIMEOUT_SECONDS
        ) as response:
            answer = (
                f"{shown(str(address))} answered {response.status_code} {response.reason_phrase}"
            )
            if response.is_server_error or response.status_code == httpx.codes.TOO_MANY_REQUESTS:
                raise UnavailableError(f"{answer}; try again later.")
            if not response.is_success:
                raise _RefusedError(f"{answer}; give the address of a release or of a dataset.")
            yield response
    except httpx.HTTPError as error:
        raise UnavailableError(
            f"{shown(str(address))} could not be read ({error}); check the address, or try again."
        ) from None


def _within(address: httpx.URL, name: str) -> httpx.URL:
    return address.copy_with(path=str(PurePosixPath(address.path, name)))
