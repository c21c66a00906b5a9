"""Airflow plugin: Rezago's status page behind Airflow's login, and the pool that its DAGs use.

Every Airflow process imports this file and some then fork, so Polars is imported only in a route.
"""

import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from airflow.api_fastapi.app import get_auth_manager
from airflow.api_fastapi.auth.managers.models.resource_details import DagDetails
from airflow.api_fastapi.core_api.security import GetUserDep, get_user
from airflow.listeners import hookimpl
from airflow.plugins_manager import AirflowPlugin
from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.responses import FileResponse, HTMLResponse, PlainTextResponse

from rezago.config import Config, load_config
from rezago.errors import RezagoError
from rezago.service import CONFIG_VARIABLE, WAREHOUSE_POOL

# These pages share an origin with Airflow's API, so no script in them may make a request.
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data: blob:; form-action 'none'; frame-ancestors 'self'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "private, no-cache",
}

# Airflow puts no login on a plugin's routes. This dependency puts it on all of them.
app = FastAPI(dependencies=[Depends(get_user)], openapi_url=None)


@app.get("/")
def status_page(user: GetUserDep) -> Response:
    from rezago.service.page import render_page

    config = current_config()
    datasets = [name for name in config.datasets if may_read(user, name)]
    return HTMLResponse(render_page(config, datasets, datetime.now(UTC)), headers=HEADERS)


@app.get("/releases/{dataset}/{as_of}/{revision}/{name:path}")
def released(user: GetUserDep, dataset: str, as_of: str, revision: str, name: str) -> Response:
    from rezago.service.page import release_file

    file = release_file(current_config(), dataset, f"{as_of}/{revision}", name or "index.html")
    if file is None or not may_read(user, dataset):
        raise HTTPException(404, "No release has this file.")
    return FileResponse(file, headers=HEADERS)


@app.exception_handler(RezagoError)
def explain(request: Request, error: RezagoError) -> Response:
    return PlainTextResponse(str(error), status_code=500, headers=HEADERS)


def current_config() -> Config:
    return load_config(Path(os.environ.get(CONFIG_VARIABLE, "rezago.toml")))


def may_read(user: Any, dataset: str) -> bool:
    details = DagDetails(id=dataset)
    return get_auth_manager().is_authorized_dag(method="GET", details=details, user=user)


class PoolMaker:
    """A task whose pool is missing waits for ever, so the pool is made as Airflow starts."""

    @hookimpl
    def on_starting(self, component: object) -> None:
        from airflow.jobs.job import Job
        from airflow.models.pool import Pool

        if isinstance(component, Job) and Pool.get_pool(WAREHOUSE_POOL) is None:
            Pool.create_or_update_pool(WAREHOUSE_POOL, 1, "DuckDB takes one writer.", False)


class RezagoPlugin(AirflowPlugin):
    name = "rezago"
    listeners = [PoolMaker()]  # noqa: RUF012
    fastapi_apps = [{"name": "Rezago", "app": app, "url_prefix": "/rezago"}]  # noqa: RUF012
    external_views = [  # noqa: RUF012
        {"name": "Rezago", "href": "rezago/", "url_route": "rezago", "nav_top_level": True}
    ]
