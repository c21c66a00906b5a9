"""Post alerts to a webhook. Its address is often a secret, so no error or log line holds it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

from rezago.config import expand_variables
from rezago.errors import UnavailableError
from rezago.service.alert import Alert

_TIMEOUT_SECONDS = 10


@dataclass(frozen=True, repr=False)
class Webhook:
    address: str
    login: str | None = None
    password: str | None = None


def find_webhook(setting: str, get_connection: Callable[[str], Any]) -> Webhook:
    """The webhook that the config gives as an address, or as the id of an Airflow connection."""
    setting = expand_variables(setting)
    if "://" in setting:
        return Webhook(setting)
    connection = get_connection(setting)
    # Airflow takes a connection given as a URI apart: its path is the schema, its query the extra.
    # In one filled in by hand, the schema may be the protocol instead.
    scheme, path = connection.conn_type, connection.schema
    if path in ("http", "https"):
        scheme, path = path, None
    address = connection.host or ""
    if "://" not in address:
        address = f"{'http' if scheme == 'http' else 'https'}://{address}"
    address += f":{connection.port}" if connection.port else ""
    address += f"/{path}" if path else ""
    address += f"?{urlencode(connection.extra_dejson)}" if connection.extra_dejson else ""
    return Webhook(address, connection.login, connection.password)


def post_alert(alert: Alert, webhook: Webhook) -> None:
    """A password goes with its login as basic authentication, or alone as a bearer token."""
    import httpx

    logging.getLogger("httpx").setLevel(logging.WARNING)
    login, password = webhook.login, webhook.password
    try:
        response = httpx.post(
            webhook.address,
            json={"text": f"{alert.title}. {alert.message}", **alert.as_json()},
            auth=(login, password or "") if login else None,
            headers={"Authorization": f"Bearer {password}"} if password and not login else None,
            timeout=_TIMEOUT_SECONDS,
        )
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise UnavailableError(f"It is out of reach ({type(error).__name__}).") from None
    if not response.is_success:
        raise UnavailableError(f"It answered {response.status_code}.")
