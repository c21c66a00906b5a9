import pytest

from tests.soak import BLOCKING, HARMLESS, NOT_OF_ONE_NAME, OF_MODE, Soak


@pytest.mark.ci
@pytest.mark.parametrize("mode", OF_MODE)
def test_thirty_days_of_mishaps(tmp_path, mode):
    soak = Soak(tmp_path, mode, 30, method="yan-chowell").run()
    drawn = {*HARMLESS, *BLOCKING, *OF_MODE[mode], "renamed", "killed"}
    assert set(soak.mishaps) >= drawn - (NOT_OF_ONE_NAME if mode == "overwritten" else set())
