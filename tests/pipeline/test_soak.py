import pytest

from tests.soak import BLOCKING, HARMLESS, OF_MODE, Soak


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("mode", OF_MODE)
def test_thirty_days_of_mishaps(tmp_path, mode):
    soak = Soak(tmp_path, mode, 30, method="yan-chowell").run()
    assert set(soak.mishaps) >= {*HARMLESS, *BLOCKING, *OF_MODE[mode], "renamed", "killed"}
