"""Ask a web server for something, and say plainly why it could not be had."""

import logging
import socket
import ssl
import time
import urllib.request
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import httpx
from tenacity import RetryCallState, retry, retry_if_exception, stop_after_attempt

from rezago.access.credentials import Credentials, headers_in, shown
from rezago.archive.sources.offers import check_size
from rezago.errors import InputError, UnavailableError

STALL_SECONDS = 30.0
DOWNLOAD_SECONDS = 3600.0
RETRY_SECONDS = 1.0
LONGEST_WAIT_SECONDS = 300


class StatusError(UnavailableError):
    """The server answered, but not with the file. `wait` is what its Retry-After asks for."""

    def __init__(self, message: str, status: int, wait: float = 0) -> None:
        super().__init__(message)
        self.status, self.wait = status, wait


def _may_pass(error: BaseException) -> bool:
    if isinstance(error, StatusError):
        passing = error.status >= 500 or error.status in (202, 408, 429)
        return passing and error.wait <= LONGEST_WAIT_SECONDS
    return isinstance(error, UnavailableError)


def _pause(state: RetryCallState) -> float:
    asked = getattr(state.outcome and state.outcome.exception(), "wait", 0)
    return float(max(asked, RETRY_SECONDS * 2 ** (state.attempt_number - 1)))


retried = retry(
    retry=retry_if_exception(_may_pass), stop=stop_after_attempt(3), wait=_pause, reraise=True
)


@dataclass(frozen=True)
class Web:
    """With `current`, a reply from a replica that lags is a failure."""

    client: httpx.Client
    current: bool = False

    @contextmanager
    def get(
        self, address: str | httpx.URL, conditions: Mapping[str, str] | None = None
    ) -> Iterator[httpx.Response]:
        """A streamed reply with status 200, or 304 if there are conditions."""
        where = shown(str(address))
        try:
            with self.client.stream("GET", address, headers=conditions) as response:
                status = response.status_code
                if status != 200 and not (conditions and status == 304):
                    wait = asked_wait(response)
                    asks = f", and asks to wait {wait:,.0f} seconds" if wait > 0 else ""
                    raise StatusError(f"{where} answered {status}{asks}.", status, wait)
                if self.current and lags(response):
                    raise UnavailableError(f"{where} answered from a copy that is out of date.")
                yield response
        except httpx.InvalidURL:
            raise InputError("`source` is not a valid address.") from None
        except httpx.HTTPError as error:
            raise UnavailableError(f"{where} failed: {_cause(error, str(address))}.") from None


def lags(response: httpx.Response) -> bool:
    """Such a reply of Socrata's bears the time of a change that it does not hold yet."""
    return bool(response.headers.get("x-soda2-data-out-of-date", "").lower() == "true")


def body_of(response: httpx.Response) -> Iterator[bytes]:
    deadline, size, where = time.monotonic() + DOWNLOAD_SECONDS, 0, shown(str(response.url))
    packed = response.headers.get("content-encoding", "").lower() in ("gzip", "deflate")
    for chunk in unzipped(response.iter_raw(), where) if packed else response.iter_bytes():
        check_size(where, size := size + len(chunk))
        if time.monotonic() > deadline:
            raise UnavailableError(f"{where} is too slow to finish.")
        yield chunk


def unzipped(chunks: Iterable[bytes], where: str) -> Iterator[bytes]:
    """httpx notices neither a stream that ends early, nor any part of it after the first."""
    either_header = zlib.MAX_WBITS | 32
    part = zlib.decompressobj(either_header)
    with suppress(zlib.error):
        for chunk in chunks:
            while chunk := chunk.lstrip(b"\0\r\n") if part.eof else chunk:
                part = zlib.decompressobj(either_header) if part.eof else part
                yield part.decompress(chunk)
                chunk = part.unused_data
        if part.eof:
            return
    raise UnavailableError(f"{where} sent a compressed reply that is cut short or damaged.")


@contextmanager
def open_web(address: str, headers: Mapping[str, str], credentials: Credentials) -> Iterator[Web]:
    """A password goes with its login as basic authentication, or alone as a bearer token."""
    # At INFO, httpx logs each address with its query, where a token may be.
    logging.getLogger("httpx").setLevel(logging.WARNING)
    secret = headers_in(credentials.extra) | {**headers}
    if credentials.password and not credentials.login:
        secret["Authorization"] = f"Bearer {credentials.password}"
    if not all(text.isascii() and text.isprintable() for pair in secret.items() for text in pair):
        raise InputError("A header of the source holds a line break, or a letter outside ASCII.")

    def keep_at_home(request: httpx.Request) -> None:
        """A redirect to another server, or to plain HTTP, must not take our headers along."""
        home, to = httpx.URL(address), request.url
        upgraded = (to.scheme, to.port, home.port) == ("https", None, None)
        if to.host != home.host or not (
            upgraded or (to.scheme, to.port) == (home.scheme, home.port)
        ):
            for name in secret:
                request.headers.pop(name, None)

    with httpx.Client(
        auth=(credentials.login, credentials.password or "") if credentials.login else None,
        headers={name: value.strip() for name, value in secret.items()},
        timeout=STALL_SECONDS,
        follow_redirects=True,
        event_hooks={"request": [keep_at_home]},
    ) as client:
        client.headers["Accept-Encoding"] = "gzip"
        yield Web(client)


def time_in(response: httpx.Response, header: str) -> datetime | None:
    with suppress(KeyError, ValueError):
        moment = parsedate_to_datetime(response.headers[header])
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return None


def asked_wait(response: httpx.Response) -> float:
    if (seconds := response.headers.get("retry-after", "")).isdecimal():
        return float(seconds)
    until, now = time_in(response, "retry-after"), time_in(response, "date") or datetime.now(UTC)
    return max((until - now).total_seconds(), 0) if until else 0


def _cause(error: httpx.HTTPError, address: str) -> str:
    """The library's own messages are left out, since they may quote an address."""
    below: BaseException | None = error
    while below and not isinstance(below, OSError):
        below = below.__cause__ or below.__context__
    if isinstance(below, ssl.SSLCertVerificationError):
        return (
            f"its TLS certificate is not trusted ({below.verify_message.rstrip('.')}). If your own "
            "authority signed it, name that authority's file in SSL_CERT_FILE"
        )
    if isinstance(below, ssl.SSLError):
        return f"TLS could not be agreed ({below.reason or type(below).__name__})"
    if isinstance(error, httpx.ProxyError):
        return f"the proxy refused ({str(error)[:3]}); check HTTPS_PROXY and NO_PROXY"
    name = "the name is not known" if isinstance(below, socket.gaierror) else type(error).__name__
    url, proxies = httpx.URL(address), urllib.request.getproxies()
    proxied = {url.scheme, "all"} & set(proxies) and not urllib.request.proxy_bypass(url.host)
    if proxied and isinstance(error, httpx.ConnectError | httpx.ConnectTimeout):
        return f"the proxy in {url.scheme.upper()}_PROXY cannot be reached ({name})"
    return name
