"""Keep Airflow's logs from filling the disk."""

import shutil
import time
from collections.abc import Iterable
from pathlib import Path

KEEP_DAYS = 30

_LARGEST_LOG_BYTES = 20 * 2**20


def prune_logs(folder: Path, dag_ids: Iterable[str]) -> None:
    """Remove the logs of these DAGs' old runs, and old logs of DAG parsing."""
    oldest = time.time() - KEEP_DAYS * 86400
    runs = [run for dag_id in dag_ids for run in (folder / f"dag_id={dag_id}").glob("run_id=*")]
    for old in (*runs, *folder.glob("dag_processor/????-??-??")):
        if all(path.stat().st_mtime < oldest for path in (old, *old.rglob("*"))):
            shutil.rmtree(old)


def rotate(log: Path) -> None:
    """Set a large log aside. It is emptied in place, since a process is appending to it."""
    if log.stat().st_size > _LARGEST_LOG_BYTES:
        shutil.copyfile(log, log.with_suffix(".old.log"))
        log.write_bytes(b"")
