"""Short connections to the warehouse, behind a lock, with its schema brought up to date."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import duckdb
from filelock import FileLock, Timeout

from rezago.bundled import bundled
from rezago.errors import InputError, UnavailableError

Connection = duckdb.DuckDBPyConnection

_SETTINGS: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
}
_OWN_RUNS_SECONDS = 3600


def warehouse_path(state: Path) -> Path:
    return state / "warehouse.duckdb"


@contextmanager
def held(path: Path) -> Iterator[None]:
    """Keep other runs away from the warehouse. The lock dies with its process."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(path.with_suffix(".lock"), timeout=_OWN_RUNS_SECONDS, is_singleton=True):
            yield
    except Timeout:
        raise UnavailableError(f"Another run has held {path} for an hour.") from None


@contextmanager
def connect(path: Path, wait_seconds: float) -> Iterator[Connection]:
    """Open the warehouse for writing, waiting a while for whoever has it open."""
    with held(path):
        try:
            with closing(_open(path, wait_seconds)) as db:
                _migrate(db, str(path))
                yield db
        except (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
            if _is_in_use(error):
                raise UnavailableError(
                    f"Another program has kept {path} open for {wait_seconds:g} seconds. Close it "
                    "and run again; the deliveries are safe in the archive."
                ) from None
            raise UnavailableError(
                f"{path} cannot be used: {error}. If the disk has room, run `rezago rebuild`."
            ) from None


@contextmanager
def transaction(db: Connection) -> Iterator[None]:
    db.begin()
    try:
        yield
    except BaseException:
        db.rollback()
        raise
    db.commit()


def query(name: str) -> str:
    return (bundled("sql") / "queries" / f"{name}.sql").read_text(encoding="utf-8")


def _is_in_use(error: BaseException) -> bool:
    return isinstance(error, duckdb.IOException) and "lock" in str(error).lower().split()


def _open(path: Path, wait_seconds: float) -> Connection:
    from tenacity import Retrying, retry_if_exception, stop_after_delay, wait_exponential

    patiently = Retrying(
        retry=retry_if_exception(_is_in_use),
        stop=stop_after_delay(wait_seconds),
        wait=wait_exponential(multiplier=0.1, max=2),
        reraise=True,
    )
    if not path.exists():
        # Created aside: a process killed at this point would leave a file with half a header.
        fresh = path.with_suffix(".new")
        fresh.unlink(missing_ok=True)
        duckdb.connect(fresh, config=_SETTINGS).close()
        fresh.chmod(0o600)
        fresh.replace(path)
    return patiently(duckdb.connect, path, config=_SETTINGS)


def _migrate(db: Connection, where: str) -> None:
    db.execute("SET enable_progress_bar = false")
    db.execute("CREATE TABLE IF NOT EXISTS migrations (version INTEGER PRIMARY KEY, name VARCHAR)")
    [(current,)] = db.execute("SELECT coalesce(max(version), 0) FROM migrations").fetchall()
    scripts = {int(path.name[:3]): path for path in (bundled("sql") / "migrations").glob("*.sql")}
    if current > max(scripts):
        raise InputError(
            f"{where} is in warehouse format {current}, and this Rezago reads up to "
            f"{max(scripts)}. Upgrade Rezago."
        )
    for version in sorted(v for v in scripts if v > current):
        with transaction(db):
            db.execute(scripts[version].read_text(encoding="utf-8"))
            db.execute("INSERT INTO migrations VALUES (?, ?)", [version, scripts[version].stem])
