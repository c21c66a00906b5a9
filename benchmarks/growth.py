"""What years of a feed cost: the disk that releases take, and the time of a look.

python benchmarks/growth.py [disk] [look]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from countries import AS_OF, write_country

from rezago import pipeline
from rezago.archive.deliveries import inputs_of
from rezago.cli import demo
from rezago.config import load_config
from rezago.release.retention import survives
from rezago.service.alerting import send_alerts
from rezago.service.status import status_of
from rezago.service.watching import days_to_run
from rezago_models.methods import METHODS

KEPT_DAYS, YEARS = 7, 5


def disk(folder: Path) -> None:
    """One release of the country of 102 territories, scaled to a year."""
    write_country(folder, 2, 5_000_000, list(METHODS))
    release = pipeline.run(pipeline.Job(load_config(folder / "rezago.toml"), "country", AS_OF))
    sizes = {each["path"]: each["bytes"] / 1e6 for each in release.metadata["resources"]}
    whole, thinned = sum(sizes.values()), sum(n for path, n in sizes.items() if survives(path))
    kept = (KEPT_DAYS + 1) * whole + (364 - KEPT_DAYS) * thinned
    print(f"| One release, whole and thinned | {whole:.0f} and {thinned:.1f} MB |")
    print(f"| A year of them, all whole | {365 * whole / 1e3:.0f} GB |")
    print(f"| The same with `keep_full_days = {KEPT_DAYS}` | {kept / 1e3:.1f} GB |")


def look(folder: Path) -> None:
    """The demo's last delivery and release stand for each day of five years, with all its dates."""
    path = demo.write_demo(folder)
    path.write_text(
        path.read_text().replace("[datasets.demo]\n", '[datasets.demo]\nmethod = "donker"\n')
    )
    job = pipeline.Job(load_config(path), "demo", demo.AS_OF)
    release = pipeline.run(job)
    deliveries = job.archive.deliveries()
    last = deliveries[-1]
    assert last.verdict is not None
    days = [deliveries[0].delivered_on - timedelta(n) for n in range(365 * YEARS, 0, -1)]
    for number, day in enumerate(days):
        counts = dict.fromkeys(days[: number + 1], 100)
        profile = replace(last.profile, by_date=counts, by_event=counts, last_date=day)
        verdict = replace(last.verdict, profile=profile)
        name = f"cases-{day}.csv"
        past = replace(last, sequence=last.sequence + 1 + number, name=name, delivered_on=day)
        job.archive.record(replace(past, verdict=verdict))
        (copy := job.releases / str(day) / "r1").mkdir(parents=True)
        for file in release.path.glob("*.parquet"):
            os.link(file, copy / file.name)
        about = release.provenance | {"as_of": str(day), "inputs": inputs_of([past])}
        metadata = release.metadata | {"version": f"{day}/r1", "rezago": about}
        (copy / "datapackage.json").write_text(json.dumps(metadata, indent=2))
    job.archive.deliveries()
    for what in ("A look", "`rezago status`"):
        command = [sys.executable, __file__, "--time", what, str(path)]
        seconds = sorted(float(subprocess.check_output(command)) for _ in range(5))[2]
        print(f"| {what} after {YEARS} years, beyond imports | {seconds:.2f} s |")


def timed(what: str, path: Path) -> None:
    config, now = load_config(path), datetime(*demo.AS_OF.timetuple()[:3], 23, tzinfo=UTC)
    started = time.process_time()
    if what == "A look":
        days_to_run(config, "demo", now, lambda run_id: False)
        send_alerts(config, "demo", {}, now)
    else:
        status_of(config, "demo", now).as_text()
    print(time.process_time() - started)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--time"]:
        timed(sys.argv[2], Path(sys.argv[3]))
    else:
        for measure in (disk, look):
            if measure.__name__ in (sys.argv[1:] or ["disk", "look"]):
                with tempfile.TemporaryDirectory() as scratch:
                    measure(Path(scratch))
