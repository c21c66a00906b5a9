"""The names that programs may rely on. A later version may add to them, never take one away."""

import pytest

import rezago
import rezago_models

PROMISED = {
    rezago: "InputError Release RezagoError inspect_fit nowcast open_release",
    rezago_models: (
        "Admission Estimate EstimationError RtEstimator Triangle active_cases adaptive burden "
        "donker fitted_weights gamma_weights icovid icovid_posterior impute infected simulate "
        "summarize uncertain_weights yan_chowell"
    ),
}


@pytest.mark.parametrize("package", PROMISED, ids=lambda package: package.__name__)
def test_each_public_name_is_there_and_documented(package):
    assert package.__all__ == PROMISED[package].split()
    for name in package.__all__:
        value = getattr(package, name)
        assert callable(value), name
        assert value.__doc__, name
