import ast
import copy
import json
import pickle
import re
from datetime import date
from typing import get_args

import numpy as np
import polars as pl
import pytest

import rezago
from rezago import pipeline
from rezago.archive import records
from rezago.config.reading import DateOrder
from rezago.messages import Message, identities, restored, worded
from rezago.reading.containers.delimited import SEPARATORS
from rezago.report.wording import Wording
from rezago_models.periods import PERIODS
from tests.conftest import ROOT
from tests.feeds import FLAGS, Feed
from tests.report.test_page import Page

ENGLISH = Wording("en", "day").entries["message"]
SOURCES = [ast.parse(path.read_text()) for path in (ROOT / "rezago").rglob("*.py")]
NODES = [node for tree in SOURCES for node in ast.walk(tree)]
CALLS = [
    node for node in NODES if isinstance(node, ast.Call) and ast.unparse(node.func) == "Message"
]
# These are looked up by the value of a setting or of a reading.
NAMED_BY_VALUE = {
    *(*PERIODS, *(f"{unit}s" for unit in PERIODS), *get_args(DateOrder), *SEPARATORS.values()),
    *("sunday", "monday", "reports", "snapshots", "series"),
}


def said(message, language, outcome="cases"):
    stored = json.loads(json.dumps(message.identity))
    return worded(stored, Wording(language, "day", outcome).entries)


def test_each_message_is_given_the_values_of_its_entry():
    made = [call for call in CALLS if isinstance(call.args[0], ast.Constant)]
    assert len(made) > 100
    for call in made:
        wanted = set(re.findall(r"{(\w+)[:}]", ENGLISH[call.args[0].value]))
        assert {keyword.arg for keyword in call.keywords} == wanted, ast.unparse(call)
    assert set(ENGLISH) >= NAMED_BY_VALUE


def test_no_entry_outlives_its_message():
    texts = {node.value for node in NODES if isinstance(node, ast.Constant)}
    assert set(ENGLISH) - texts - NAMED_BY_VALUE == set()


def test_a_message_is_translated_around_the_names_in_it():
    parts = [Message("line_list"), Message("event_column", column="'days; {n} 1,5'")]
    message = Message("shape", n=np.int64(21981), parts=parts)
    assert message == "21,981 rows of one case each; event date 'days; {n} 1,5'."
    assert (
        said(message, "es") == "21.981 filas de un caso cada una; fecha del evento 'days; {n} 1,5'."
    )
    assert said(message, "es", "deaths").startswith("21.981 filas de una muerte cada una;")


@pytest.mark.parametrize(
    ("n", "english", "portuguese"),
    [
        (0, "0 new cases", "0 internações novas"),
        (1, "1 new case", "1 internação nova"),
        (1001, "1,001 new cases", "1.001 internações novas"),
    ],
)
def test_words_agree_with_the_number_and_the_outcome(n, english, portuguese):
    message = Message("jump", n=n, usual=5)
    assert message.startswith(f"{english} a day")
    assert said(message, "pt", "admissions").startswith(f"{portuguese} por dia")


def test_a_row_number_has_no_separator_and_a_share_has_the_languages_mark():
    assert said(Message("header_row", row=1200), "es") == "encabezado en la fila 1200"
    assert said(Message("set_aside", share=0.625), "es").startswith("62,5% de los casos")


def test_a_message_keeps_its_identity_when_it_is_copied_pickled_or_stored():
    message = Message("no_delivery", date=date(2020, 5, 3))
    texts, known = json.loads(json.dumps([[message, "Plain."], identities([message, "Plain."])]))
    stored, plain = restored(texts, known)
    for each in (copy.deepcopy(message), pickle.loads(pickle.dumps(message)), stored):
        assert (each, each.identity) == (message, {"id": "no_delivery", "date": "2020-05-03"})
    assert (plain, type(plain)) == ("Plain.", str)


def test_a_daily_release_is_translated_as_a_single_run_is(tmp_path, cli):
    feed = Feed(tmp_path, extra='language = "es"\nclosed_days = ["2021-04-02 Atlantis"]')
    rows = feed.reports.with_row_index().with_columns(
        onset=pl.when(pl.col("index") % 4 == 0).then("onset")
    )
    file = feed.deliver(0, rows.drop("index"))
    # Each task of a day has a process of its own, and so reads the archive's records anew.
    pipeline.collect(feed.job())
    pipeline.validate(feed.job())
    records._seen.clear()
    daily = pipeline.run(feed.job(), 1)
    flags = "--territory region --max-delay 10 --method yan-chowell --workers 1 --language es"
    closed, out = ("--closed-days", "2021-04-02 Atlantis"), tmp_path / "single"
    assert cli("nowcast", file, *FLAGS, *flags.split(), *closed, "--out", out).code == 0
    single = rezago.open_release(out / "nowcast")
    for release in (daily, single):
        provenance, text = release.provenance, Page(release).text
        failed = release.table("validation").filter(passed=False)["detail"].to_list()
        english = {*provenance["notes"], *provenance["warnings"], *failed}
        assert english == set(provenance["messages"])
        assert not [each for each in english if each in text]
        assert "Leído como texto UTF-8 separado por comas." in text
        assert "de los casos no tienen fecha del evento, y se imputan" in text
        assert re.search(r"no supera `missing_dates`: \d\d,\d% de los casos", text)
        assert "nombra 'Atlantis'" in text
    assert daily.provenance["messages"] == single.provenance["messages"]
