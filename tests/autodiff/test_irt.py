"""`check_irt`."""

import pickle

import numpy as np
import pytest
from validity.irt_data import answers, item_table

import csem
import csem.autodiff
from csem._models.curves import Graded

RNG = np.random.default_rng(1)
DATA = answers(RNG, item_table(RNG, ["3pl", "2pl", "graded", "gpcm"] * 3, 2), RNG.normal(size=900))
MIXED = {"model": {"q1": "3pl", "q3": "graded"}, "slope_prior": (0.2, 0.5)}


@pytest.mark.parametrize(("missing", "options"), [(0.0, MIXED), (0.75, {"model": "rasch"})])
def test_the_derivatives_are_jaxs(missing, options):
    data = DATA.mask(np.random.default_rng(1).random(DATA.shape) < missing)
    check = csem.autodiff.check_irt(csem.fit_irt(data, **options))
    assert check.passed
    assert (check.table.difference < 1e-8 * check.table.largest).all()
    assert list(check.table.index) == ["gradient", "information", "calibration_se"]


def test_it_can_fail_and_needs_the_responses(monkeypatch):
    fit, right = csem.fit_irt(DATA.iloc[:, :4], **MIXED), Graded.by_intercepts
    monkeypatch.setattr(Graded, "by_intercepts", lambda *args: 1.01 * right(*args))
    assert not csem.autodiff.check_irt(fit).table.passed.any()
    with pytest.raises(csem.DataError, match="no responses to check"):
        csem.autodiff.check_irt(pickle.loads(pickle.dumps(fit)))
