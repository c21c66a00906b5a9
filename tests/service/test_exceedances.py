from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from rezago.errors import UnavailableError
from rezago.release import TABLES
from rezago.service.alerting import send_alerts
from rezago.service.journal import Journal
from rezago.service.status import status_of
from tests.service.sites import DAY, publish, write_site

NOW = datetime(2020, 5, 25, 10, tzinfo=UTC)


def release(config, days, key="key", **p_above):
    """Publish some days after `DAY`, with each region's probability on that date."""
    as_of = DAY + timedelta(days)
    rows = [
        ("region", name, as_of, method, 30.0, 45.0, p if method == "adaptive" else 1, "high", "ok")
        for name, p in p_above.items()
        for method in ("adaptive", "yan-chowell")
    ]
    table = pl.DataFrame(rows, TABLES["exceedance"].schema, orient="row")
    publish(config, as_of, key, lambda tables: tables | {"exceedance": table})


def test_each_episode_is_told_once_through_retries_revisions_and_dips(tmp_path):
    config, sent = write_site(tmp_path), []

    def told(days, key="key", **p_above):
        release(config, days, key, **p_above)
        sent.clear()
        for _ in range(2):
            send_alerts(config, "sample", {"exceedance_mail": sent.append}, NOW)
        return [name for alert in sent for name in p_above if name in alert.message]

    assert told(0, North=0.79) == []
    assert told(1, North=0.8) == ["North"]
    assert sent[0].message.endswith(
        "North (region): over 45 cases in the seven days to 2020-05-26, with probability 80%, "
        "intensity high."
    )
    assert told(1, "corrected", North=0.9) == []
    assert told(2, North=0.5) == []
    assert told(25, North=1, South=1) == ["South"]
    assert told(50, North=1, South=0) == []
    assert told(75, North=1, South=1) == ["South"]


def test_neither_audience_gets_the_others_alerts(tmp_path):
    config, operator, epidemiologist = write_site(tmp_path), [], []
    release(config, 0, North=1)
    assert status_of(config, "sample", NOW).state == "ok"
    Journal(config, "sample").note_watching(NOW)
    channels = {"mail": operator.append, "exceedance_mail": epidemiologist.append}
    send_alerts(config, "sample", channels, NOW + timedelta(days=2))
    assert [alert.kind for alert in operator] == ["overdue"]
    assert [alert.kind for alert in epidemiologist] == ["exceedance"]


def test_a_channel_that_was_down_is_told_after_the_next_release(tmp_path):
    config, posted, mailed = write_site(tmp_path), [], []

    def refuse(alert):
        raise UnavailableError("It answered 503.")

    release(config, 0, North=1)
    channels = {"exceedance_webhook": refuse, "exceedance_mail": mailed.append}
    with pytest.raises(UnavailableError, match=r"exceedance_webhook\. It answered 503"):
        send_alerts(config, "sample", channels, NOW)
    release(config, 1, North=1)
    send_alerts(config, "sample", channels | {"exceedance_webhook": posted.append}, NOW)
    assert (len(posted), len(mailed)) == (1, 1)


def test_many_territories_make_one_short_alert(tmp_path):
    config, sent = write_site(tmp_path), []
    release(config, 0, **{f"Town {number}": 1 for number in range(500)})
    send_alerts(config, "sample", {"exceedance_mail": sent.append}, NOW)
    (alert,) = sent
    assert alert.message.count("Town") == 20
    assert alert.message.endswith("has 480 more.")


def test_a_release_from_before_the_table_existed_sends_nothing(tmp_path):
    config, sent = write_site(tmp_path), []
    publish(
        config, DAY, change=lambda tables: {n: t for n, t in tables.items() if n != "exceedance"}
    )
    send_alerts(config, "sample", {"exceedance_mail": sent.append}, NOW)
    assert sent == []
