import pytest

from rezago import InputError, open_release, pipeline
from rezago.release.retention import thin_releases
from tests.feeds import Feed, day


@pytest.fixture
def feed(tmp_path):
    feed = Feed(tmp_path, extra="keep_full_days = 3")
    for offset in (-15, -11):
        feed.deliver(offset)
        pipeline.run(feed.job(offset), 1)
    return feed


@pytest.mark.ci
def test_a_thinned_release_opens_verifies_and_is_scored(feed, cli):
    folder = feed.job().releases
    whole = open_release(folder, day(-15)).table("nowcast")
    pipeline.prune(feed.config)
    old, latest = open_release(folder, day(-15)), open_release(folder)
    assert (old.thinned, latest.thinned) == (True, False)
    assert {file.suffix for file in old.path.iterdir()} == {".parquet", ".json", ".sha256", ".txt"}
    assert old.table("nowcast").equals(whole)
    assert set(latest.tables) - set(old.tables) == {"realizations", "transmission_realizations"}
    with pytest.raises(InputError, match="has been thinned"):
        old.table("realizations")
    assert "thinned, and otherwise intact" in cli("verify", old.path).out
    feed.deliver(0)
    record = pipeline.run(feed.job(), 1).table("track_record")
    assert record.filter(level="total", horizon=5)["values"].to_list() == [2]
    (old.path / "rt.parquet").unlink()
    assert "missing: rt.parquet" in cli("verify", old.path).err


def test_thinning_that_is_cut_short_leaves_a_sound_release_and_goes_on(feed, cli, monkeypatch):
    folder = feed.job().releases

    def stop(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("shutil.rmtree", stop)
        with pytest.raises(KeyboardInterrupt):
            thin_releases(folder, 0)
    old = open_release(folder, day(-15)).path
    assert cli("verify", old).code == 0
    thin_releases(folder, 0)
    assert not (old / "minciencia").exists()
    assert not open_release(folder).thinned
