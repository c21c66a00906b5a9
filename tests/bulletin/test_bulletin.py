import re
import shutil
import subprocess
import tarfile
import threading
from datetime import date
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import polars as pl
import pytest
from PIL import Image

import rezago
from rezago.pipeline.protection import SECRET_VARIABLE
from rezago.release import write_release
from rezago.release.retention import _thin
from tests import monthly
from tests.conftest import ROOT
from tests.feeds import FLAGS, NAMES, Feed, reports
from tests.release.drafts import AS_OF, case_tables, draft_of
from tests.shapes import collection, seasonal_release

MARKUP = ['#read("logo.png")', "*a* _b_ $x$ <l> @r", "] `c` \\ // d", "= e -- ~ {n} </svg>"]


def pages_of(pdf):
    """The text of each page, with single spaces."""
    if not shutil.which("pdftotext"):
        pytest.skip("needs pdftotext, of Debian's poppler-utils")
    text = subprocess.run(["pdftotext", "-raw", pdf, "-"], capture_output=True, check=True).stdout
    pages = [" ".join(page.split()) for page in text.decode().split("\f")[:-1]]
    assert 2 <= len(pages) <= 4
    return pages


@pytest.fixture
def bulletin(cli, tmp_path):
    def run(release, *flags):
        outcome = cli("bulletin", release, "--out", tmp_path / "b.pdf", *flags)
        assert outcome.code == 0, outcome.err
        return pages_of(tmp_path / "b.pdf")

    return run


@pytest.mark.ci
def test_it_gives_the_figures_of_the_release_each_with_its_caution(bulletin):
    release = seasonal_release()
    first, *rest = bulletin(release.path)
    last, text = date(2020, 6, 14), " ".join(rest)
    cases, limits = (release.table(name).filter(date=last) for name in ("nowcast", "exceedance"))
    total, north = (cases.filter(territory=name).row(0, named=True) for name in ("total", "Norte"))
    assert "Week 25 of 2020, from 14 June 2020" in first
    assert f"about {total['median']:.0f} " in first
    assert f"of which {total['reported']} have been reported" in first
    assert f"{limits.filter(territory='total')['threshold'].item():.0f} Threshold Usually" in first
    assert "Caution. In Lago Claro: Reporting stopped on 31 May 2020" in first
    assert "exceeded in 1 of 6 territories: Lago Hondo. For 1 territory this cannot" in first
    assert re.search(
        rf"Norte {north['median']:.0f} ?\({north['q025']:.0f}.{north['q975']:.0f}\)", text
    )
    letter = re.search(r"Lago Claro ?([a-z]) Levante \N{EN DASH}", text)[1]
    assert f" {letter} Reporting stopped on 31 May 2020" in text
    assert "Not on the map, for lack of a shape: Alto Azul." in text
    assert re.search("Groups to watch.* 0-4 .* 5-14 .* 15-64 .* 65\\+ ", text)
    assert (
        "Source: Sentinel hospitals. Made with Rezago from the release nowcast 2020-06-20/r1"
        in text
    )


@pytest.fixture
def address():
    handler = partial(SimpleHTTPRequestHandler, directory=seasonal_release().path)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_the_command_makes_the_included_bulletin_from_a_folder_or_address(cli, address, tmp_path):
    release = seasonal_release()
    assert cli("verify", release.path).code == 0
    for source in (release.path, address):
        assert cli("bulletin", source, "--out", tmp_path / "b.pdf").code == 0
        assert (tmp_path / "b.pdf").read_bytes() == (release.path / "bulletin.pdf").read_bytes()
    fonts = re.findall(rb"/BaseFont ?/\w+\+([A-Za-z]+)", (tmp_path / "b.pdf").read_bytes())
    assert set(fonts) == {b"DejaVuSans", b"LibertinusSerif"}


@pytest.mark.parametrize(
    ("language", "words"),
    [
        ("es", "Advertencia. En Lago Claro: La notificación se detuvo el 31 de mayo de 2020"),
        ("pt", "Atenção. Em Lago Claro: A notificação parou em 31 de maio de 2020"),
    ],
)
def test_another_language_leaves_no_english(bulletin, language, words):
    text = " ".join(bulletin(seasonal_release().path, "--language", language, "--title", "Gripe"))
    assert words in text
    assert not re.search(r"\b(the|of|and|admissions|cases|June|Threshold)\b", text)


def test_each_chart_and_map_is_a_picture_too(cli, tmp_path):
    flags = "--out", tmp_path / "b.pdf", "--pictures", tmp_path / "charts"
    assert cli("bulletin", seasonal_release().path, *flags).code == 0
    pictures = {file.stem: Image.open(file) for file in (tmp_path / "charts").iterdir()}
    assert {*pictures} == {"season", "recent", "map-exceedance", "map-trend", "map-rate"}
    for name in ("season", "map-exceedance"):
        colours = {colour for _, colour in pictures[name].convert("RGB").getcolors(10**6)}
        assert (0x9C, 0x1C, 0x2E) in colours


def published(tmp_path, tables, **options):
    return write_release(tmp_path / "sample", draft_of(tables, tmp_path / "work", **options)).path


def test_a_users_text_stays_text(bulletin, tmp_path):
    tables = case_tables(regions={name: [f"{name}!"] for name in MARKUP}, periods=20)
    release = published(tmp_path, tables, publisher=MARKUP[1], credit=(MARKUP[2],))
    shapes = collection(tmp_path, [{"name": name} for name in MARKUP])
    text = " ".join(bulletin(release, "--title", MARKUP[0], "--shapes", shapes))
    for name in MARKUP:
        assert text.count(name) >= 3


def test_many_territories_with_long_names_and_cautions_fit_four_pages(bulletin, tmp_path):
    regions = {f"{n} {'Región muy larga ' * 9}": [f"{n} {'W' * 90}"] for n in range(14)}
    tables = case_tables(regions=regions, periods=20)
    rows = [
        (level, name, kind, date(2020, 5, 1 + n % 20), f"{kind} {n}: {'doubtful figures ' * 12}")
        for n, (level, name) in enumerate(tables["territories"]["level", "territory"].rows())
        for kind in ("outage", "backlog", "longer_delays")
    ]
    tables["cautions"] = pl.DataFrame(rows, tables["cautions"].schema, orient="row")
    text = " ".join(bulletin(published(tmp_path, tables, title="Title " * 99)))
    assert re.search(r"Regions: \d of 14", text)


def test_a_fallback_is_said_beside_its_figures(bulletin, tmp_path):
    tables = case_tables(periods=20)
    stood_in = pl.col("territory").is_in(["total", "Ñuble"]) & (pl.col("date") == AS_OF)
    status = (
        pl.when(stood_in, method="adaptive").then(pl.lit("fallback_donker")).otherwise("status")
    )
    tables["nowcast"] = tables["nowcast"].with_columns(status=status)
    shapes = collection(tmp_path, [{"name": "Ñuble"}])
    pages = bulletin(published(tmp_path, tables), "--shapes", shapes)
    assert "Caution. Other method used: Donker" in pages[0]
    assert "Under a caution" in pages[1]
    assert re.search("Ñuble ?a .* a Other method used: Donker", " ".join(pages))


def test_a_protected_release_gives_a_protected_bulletin(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    # One secret in 25 rounds the two cases up, and their territory is then named.
    monkeypatch.setenv(SECRET_VARIABLE, "the secret of this test, which is long enough")
    rare = reports().tail(2).with_columns(region=pl.lit("Aldea"), cases=pl.lit(1, pl.Int64))
    pl.concat([reports(), rare]).write_csv(file := tmp_path / "cases.csv")
    flags = "--territory", "region", "--method", "adaptive", "--workers", 1, "--min-cell", 50
    assert cli("nowcast", file, *FLAGS, *flags, "--bulletin", "--out", tmp_path / "out").code == 0
    text = " ".join(pages_of(rezago.open_release(tmp_path / "out").path / "bulletin.pdf"))
    assert "randomly rounded to multiples of 50" in text
    assert "Aldea" not in text
    counts = re.findall(r"of which ([\d,]+)|([\d,]+) [Rr]eported", text)
    assert {int("".join(count).replace(",", "")) % 50 for count in counts} == {0}


def test_a_monthly_release_speaks_of_months(bulletin, tmp_path):
    cases = monthly.line_list(1).filter(pl.col("reported") <= date(2023, 11, 15))
    settings = {"unit": "month", "method": "adaptive", "outcome": "deaths", "workers": 1}
    rezago.nowcast(cases, **monthly.COLUMNS, **settings, out=tmp_path / "out")
    text = " ".join(bulletin(tmp_path / "out"))
    assert "October 2023 · Data as of 15 November 2023" in text
    assert "Deaths in each month" in text
    assert "The present month has not ended, and is left out." in text
    assert not re.search(r"7 days|week|Rt", text)


def test_old_and_thinned_releases_give_what_they_hold(bulletin, cli, tmp_path):
    with tarfile.open(ROOT / "tests/compatibility/format-1.tar.xz") as packed:
        packed.extractall(tmp_path, filter="data")
    for name in ("flu", "weekly"):
        first, second = bulletin(tmp_path / "releases" / name)
        assert "Simulated data" in first
        assert "have been reported so far" in first
        assert "trend" not in (first + second).lower()
        assert second.endswith("2 / 2") or second.endswith("2/2")
    assert "holds hospital counts" in cli("bulletin", tmp_path / "releases/beds").err
    _thin(thinned := shutil.copytree(seasonal_release().path, tmp_path / "thinned"))
    assert "Territories to watch" in " ".join(bulletin(thinned))


def test_a_daily_release_includes_it_and_a_new_logo_makes_a_revision(cli, tmp_path):
    keys = 'bulletin = true\nlogo = "logo.jpg"\nshapes = "shapes.geojson"\nthreshold = 100'
    feed = Feed(tmp_path, extra=keys)
    feed.deliver(0)
    collection(tmp_path, [{"name": name} for name in NAMES])
    for revision, colour in enumerate(("red", "blue"), 1):
        Image.new("RGB", (900, 90), colour).save(tmp_path / "logo.jpg")
        assert cli("run", feed.path, "--as-of", "2021-05-09", "--workers", 1).code == 0
        release = rezago.open_release(tmp_path / "releases")
        assert release.version == f"2021-05-09/r{revision}"
    assert "Cases against the threshold" in pages_of(release.path / "bulletin.pdf")[0]
    assert Image.open(release.path / "logo.png").getpixel((50, 50))[2] > 250
    assert str(tmp_path) not in (release.path / "datapackage.json").read_text()


@pytest.mark.parametrize(
    ("flag", "value", "message"),
    [
        ("--out", "b.docx", "give the name of a PDF file"),
        ("--logo", "absent.png", "There is no file"),
        ("--logo", "shapes.geojson", "is not a PNG, JPEG or SVG picture"),
        ("--shapes", "shapes.geojson", "No shape of .* has the code or the name"),
        ("--pictures", "shapes.geojson", "give a folder"),
    ],
)
def test_bad_input_gets_one_clear_error(cli, tmp_path, monkeypatch, flag, value, message):
    monkeypatch.chdir(tmp_path)
    collection(tmp_path, [{"name": "Elsewhere"}])
    outcome = cli("bulletin", seasonal_release().path, flag, value)
    assert outcome.code == 2
    assert re.search(message, outcome.err)
    assert [file.name for file in tmp_path.iterdir()] == ["shapes.geojson"]


def test_nothing_is_written_into_a_release(cli):
    folder = seasonal_release().path
    assert "never changes" in cli("bulletin", folder, "--out", folder / "other.pdf").err


@pytest.mark.parametrize("flag", ["--shapes", "--logo"])
def test_a_bad_file_stops_a_run_before_anything_is_published(cli, tmp_path, flag):
    reports().write_csv(cases := tmp_path / "cases.csv")
    outcome = cli("nowcast", cases, *FLAGS, flag, cases, "--out", tmp_path / "out")
    assert outcome.code == 2
    assert not (tmp_path / "out").exists()
