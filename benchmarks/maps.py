"""What the map and the bulletin cost with 5,570 towns. Needs Debian's chromium and chromium-driver.

The demo's districts are fitted, and their tables repeated under the towns' names.
"""

import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import polars as pl
from selenium.webdriver.support.ui import WebDriverWait

import rezago
from rezago.cli.demo_season import write_season
from rezago.config.release import ReleaseOptions
from rezago.release.attachments import write_attachments
from rezago.release.schema import PARQUET_ONLY
from rezago.report.bulletin import render_bulletin
from rezago.report.document import render_report

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.report.chromium import headless_chromium

TOWNS = 5570
# Calls back with the milliseconds until the browser has painted what the script changed.
_PAINTED = """const done = arguments[0], start = performance.now(); {};
requestAnimationFrame(() => setTimeout(() => done(performance.now() - start)));"""


def towns_release(folder: Path) -> rezago.Release:
    write_season(folder / "small")
    write_season(folder, TOWNS, weeks=8)
    small = rezago.nowcast(
        pl.read_csv(next(folder.glob("small/feed/*.csv"))),
        event_date="week",
        report_date="reported",
        count="admissions",
        territory=["region", "district"],
        lookup=folder / "small/districts.csv",
        method="adaptive",
        max_delay=5,
        workers=1,
    )
    models = small.table("territories").filter(level="district")["territory"]
    towns = pl.read_csv(folder / "districts.csv").unique("district", maintain_order=True)
    towns = towns.select(
        "region", "district", territory=models.sample(TOWNS, with_replacement=True, seed=1)
    )
    release = replace(small, path=Path(shutil.copytree(small.path, folder / "release")))
    for name in set(small.tables) - set(PARQUET_ONLY):
        table = small.table(name)
        if "territory" in table.columns:
            copies = table.filter(level="district").join(towns, "territory", maintain_order="right")
            copies = copies.with_columns(territory="district", parent="region")[table.columns]
            table = pl.concat([table.remove(level="district"), copies])
            table.write_parquet(release.path / f"{name}.parquet")
    return release


@contextmanager
def timed(what: str, file: Path) -> Iterator[Path]:
    started = time.process_time()
    yield file
    print(f"| {what} | {time.process_time() - started:.1f} | {file.stat().st_size / 1e6:.1f} |")


def main(folder: Path) -> None:
    release, shapes = towns_release(folder), folder / "districts.geojson"
    print(
        f"{shapes.stat().st_size / 1e6:.0f} MB of shapes.\n\n| | CPU seconds | MB |\n|---|---|---|"
    )
    with timed("The report without shapes", folder / "plain.html") as file:
        file.write_text(render_report(release, None))
    with timed("Reading, simplifying and matching", release.path / "shapes.geojson"):
        write_attachments(release, ReleaseOptions(shapes=shapes))
    with timed("The report with its map", folder / "map.html") as page:
        page.write_text(render_report(release, None))
    with timed("The bulletin", folder / "bulletin.pdf") as file:
        file.write_bytes(render_bulletin(release))
    with headless_chromium(folder / "profile") as browser:
        browser.get(page.as_uri())
        drawn = "return document.querySelector('.chosen[d]') && performance.now()"
        took = WebDriverWait(browser, 60, 0.05).until(lambda _: browser.execute_script(drawn))
        print(f"\nIn Chromium the map is there after {took / 1000:.1f} s.")
        for what, control in (("Another layer", "[value=rate]"), ("A zoom", ".zoom button")):
            script = _PAINTED.format(f"document.querySelector('{control}').click()")
            print(f"{what} takes {browser.execute_async_script(script):.0f} ms.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1] if sys.argv[1:] else temporary))
