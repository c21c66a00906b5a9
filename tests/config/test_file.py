import re
from dataclasses import fields

import pytest

from rezago.config import CaseDataset, Config, HospitalDataset, load_config
from rezago.config.checks import CheckOptions
from rezago.config.nowcast import Level
from rezago.config.rt import RtOptions
from rezago.config.service import AlertOptions
from rezago.errors import InputError
from tests.conftest import ROOT

FEED = '[datasets.flu]\nsource = "feed"\n'


def load(tmp_path, text):
    (path := tmp_path / "rezago.toml").write_text(text)
    return load_config(path)


def test_paths_start_from_the_config_and_take_variables(tmp_path, monkeypatch):
    monkeypatch.setenv("WHERE", "public")
    config = load(tmp_path, 'out = "${WHERE}"\nstate = "${NO:-s}"\n' + FEED + 'lookup = "a.csv"')
    assert (config.out, config.state) == (tmp_path / "public", tmp_path / "s")
    assert config.dataset("flu").lookup == tmp_path / "a.csv"


def test_one_key_changes_the_headline_and_flags_may_be_spelled_as_flags(tmp_path):
    dataset = load(tmp_path, FEED + 'headline = "icovid"\nmax-delay = 9').dataset("flu")
    assert dataset.methods == ("icovid", "adaptive", "yan-chowell", "donker")
    assert dataset.max_delay == 9


def test_a_dataset_comes_after_the_one_it_takes_rt_from(tmp_path):
    beds = (
        '[datasets.beds]\nkind = "hospital"\nsource = "b"\nward = "w"\nicu = "i"\nr_from = "flu"\n'
    )
    assert list(load(tmp_path, beds + FEED).datasets) == ["flu", "beds"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"at least one \[datasets.NAME\]"),
        ("[datasets", "is not TOML"),
        ("[datasets.flu]", "needs `source`"),
        ('[datasets."../flu"]\nsource = "x"', "use letters, digits"),
        (FEED + "max_dealy = 3", "no setting 'max_dealy'. Did you mean 'max_delay'"),
        (FEED + "[datasets.flu.checks]\nshrank = 'warn'", "Did you mean 'checks.shrunk'"),
        (FEED + "max_delay = 'long'", "max_delay is 'long'"),
        (FEED + "max_delay = 0", "give 1 to 366"),
        (FEED + "method = 'nobbs'", "no method 'nobbs'; choose from adaptive"),
        (FEED + "kind = 'hospital'", "either `r`"),
        (FEED + "kind = 'hospital'\nr_from = 'other'", "r_from is 'other'"),
        (FEED + "outcome = 'births'", "outcome is 'births'.*'deaths' or 'visits'"),
        (FEED + "kind = 'hospital'\nr = 'r'\nbulletin = true", "`bulletin` is for case reports"),
        ('out = "${REZAGO_UNSET}"\n' + FEED, "set that environment variable"),
    ],
)
def test_a_faulty_config_gets_one_clear_error(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


@pytest.mark.parametrize(
    "group", [Config, CaseDataset, HospitalDataset, CheckOptions, Level, RtOptions, AlertOptions]
)
def test_every_key_is_in_the_manual(group):
    manual = "".join(page.read_text() for page in (ROOT / "docs").rglob("*.md"))
    no_keys = {"path", "faults", "datasets", "alerts", "checks"}
    keys = {setting.name for setting in fields(group)} - no_keys
    assert not {
        key for key in keys if not re.search(rf"`(--)?{key.replace('_', '[-_]')}[` ]", manual)
    }
