"""The folder of releases, and a bucket, as a site with stable addresses."""

import re
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler
from pathlib import Path
from urllib.parse import urljoin

import httpx
import pytest

import rezago
from rezago import pipeline
from rezago.errors import InputError, UnavailableError
from rezago.release import write_release
from rezago.release.bucket import publish_to_bucket
from rezago.release.verification import faults_of
from rezago_models.curve.directions import direction
from tests.feeds import COLUMNS, Feed, day, reports
from tests.release.drafts import case_tables, draft_of
from tests.service.sites import serving

TO_BUCKET = 's3 = "s3://data/open"\ns3_connection = "store"'


def published(folder, offsets, extra=""):
    feed = Feed(folder, extra=f'checks.expectations = "off"\n{extra}')
    for offset in sorted(offsets):
        feed.deliver(offset)
    return feed, [pipeline.run(feed.job(offset), 1) for offset in offsets]


@pytest.mark.ci
def test_every_link_leads_somewhere_and_latest_never_moves_back(tmp_path):
    feed, (_, newest, _) = published(tmp_path, [-9, 0, -1], "keep_full_days = 3")
    pipeline.prune(feed.config)
    with serving(partial(SimpleHTTPRequestHandler, directory=feed.config.out)) as server:
        links = []
        for page in (f"{server.address}/", f"{server.address}/flu/"):
            links += [urljoin(page, to) for to in re.findall('href="(.*?)"', httpx.get(page).text)]
        assert {httpx.head(link).status_code for link in links} == {200}
        assert f"{server.address}/flu/{day(-9)}/r1/datapackage.json" in links
        stable = f"{server.address}/flu/latest/nowcast.csv"
        assert stable in links
        assert httpx.get(stable).content == (newest.path / "nowcast.csv").read_bytes()
        assert rezago.open_release(f"{server.address}/flu/latest/").version == newest.version
    assert rezago.open_release(feed.config.out).version == newest.version


def test_without_links_latest_is_a_copy_and_a_page_of_ones_own_stays(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(Path, "symlink_to", refuse)
    (tmp_path / "releases").mkdir()
    (tmp_path / "releases/index.html").write_text("mine")
    _, (_, newest) = published(tmp_path, [-1, 0])
    copy = rezago.open_release(tmp_path / "releases/flu/latest")
    assert (copy.version, copy.path.is_symlink(), faults_of(copy)) == (newest.version, False, [])
    assert (tmp_path / "releases/index.html").read_text() == "mine"


@pytest.mark.ci
def test_a_bucket_gets_the_site_and_a_broken_attempt_points_at_nothing_new(tmp_path, bucket):
    feed, (first,) = published(tmp_path, [-2], TO_BUCKET)
    pointers = [
        f"data/open/flu/{name}" for name in ("latest.json", "releases.csv", "latest/rt.csv")
    ]
    before = bucket.store.cat(pointers)
    bucket.line.left = 300_000
    feed.deliver(-1)
    with pytest.raises(UnavailableError, match="s3://data/open failed") as failure:
        pipeline.run(feed.job(-1), 1)
    assert "s3cret" not in str(failure.value)
    assert bucket.store.ls(f"data/open/flu/{day(-1)}/r1"), "it broke off in the middle"
    assert bucket.store.cat(pointers) == before

    bucket.line.left = None
    feed.deliver(0)
    newest = pipeline.run(feed.job(), 1)
    publish_to_bucket(feed.config, "flu", first)
    bucket.store.get("data/open/", f"{tmp_path}/copy/", recursive=True)
    for name in ("index.html", "flu/index.html", "flu/releases.csv", "flu/latest.json"):
        assert (tmp_path / "copy" / name).read_bytes() == (feed.config.out / name).read_bytes()
    for folder in (f"{day(-1)}/r1", "latest"):
        assert faults_of(rezago.open_release(tmp_path / "copy/flu" / folder)) == []
    assert rezago.open_release(tmp_path / "copy/flu/latest").version == newest.version
    served = bucket.store.info("data/open/flu/latest/index.html")["ContentType"]
    assert served == "text/html; charset=utf-8"

    bucket.line.left = 300_000
    publish_to_bucket(feed.config, "flu", newest)
    with pytest.raises(InputError, match="holds another release"):
        publish_to_bucket(feed.config, "flu", replace(newest, path=first.path))


def cards(out):
    """The front page's language, and the text of each dataset's entry."""
    page = (out / "index.html").read_text()
    texts = re.findall(r"<article.*?</article>", page, re.DOTALL)
    language = re.search(r'<html lang="(\w+)"', page)[1]
    return language, [" ".join(re.sub(r"<.*?>", " ", text).split()) for text in texts]


def test_the_front_page_gives_each_datasets_figure_trend_and_level(tmp_path):
    def nowcast(name, **settings):
        given = COLUMNS | {"max_delay": 10, "method": "adaptive", "workers": 1, "out": tmp_path}
        return rezago.nowcast(reports(), **given, name=name, **settings)

    deaths = nowcast("a", title="Zika <b>", language="es", outcome="deaths", threshold=5)
    week = 7 * deaths.table("burden")["median"][-1]
    figure = f"{float(f'{week:.3g}'):,.0f}".replace(",", ".")
    language, [card] = cards(tmp_path)
    assert language == "es"
    assert card.startswith("Zika &lt;b&gt; ")
    assert f" {figure} muertes estimadas en los 7 días hasta el {day(0).day} de " in card
    trend = direction(deaths.table("trend")["p_growth"][-1])
    assert trend == "likely_growing"
    assert card.endswith("Probable aumento Sobre el umbral")
    assert "caso" not in card

    # An older release has no summary, and a damaged one not even a title.
    write_release(tmp_path / "old", draft_of(case_tables(), tmp_path / ".work", title="Ébola"))
    (nowcast("broken").path / "datapackage.json").write_text("{")
    nowcast("c", title="Gripe", language="es", threshold=10**6)
    language, found = cards(tmp_path)
    assert (language, found[:2], found[3]) == ("es", ["broken", "Ébola 2020-05-25/r1"], card)
    assert " casos estimados " in found[2]
    assert found[2].endswith("No supera el umbral")
