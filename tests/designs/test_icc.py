import numpy as np
import pytest
from support import as_strata, likert

import csem

JUDGES = np.array(
    [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]], float
)
"""Shrout and Fleiss (1979), table 2."""


def test_shrout_and_fleiss_table_4(backend):
    crossed = csem.g_study(backend.array(JUDGES), "p x r").icc
    nested = csem.g_study(backend.array(JUDGES.T), "r:p").icc
    assert nested.index.tolist() == ["ICC(1)", "ICC(k)"]
    assert crossed.index.tolist() == ["ICC(A,1)", "ICC(A,k)", "ICC(C,1)", "ICC(C,k)"]
    got = {
        row.shrout_fleiss: round(row.estimate, 2)
        for t in (nested, crossed)
        for row in t.itertuples()
    }
    names = [f"ICC({case},{size})" for case in "123" for size in "1k"]
    assert got == dict(zip(names, [0.17, 0.44, 0.29, 0.62, 0.71, 0.91], strict=True))


@pytest.mark.parametrize("missing", [0, 0.3])
def test_they_are_rows_of_the_d_study_whatever_the_fit_is_projected_to(missing):
    long = as_strata(likert(40, 5)).drop(columns="h").sample(frac=1 - missing, random_state=1)
    fit = csem.g_study(long, "p x i", sizes_d={"i": 9}, ci_level=0.9)
    k = 1 / (1 / long.groupby("p").size()).mean()
    table = fit.d_study({"i": [1, k]})
    want = [table[["n_i", name, f"ci_low_{name}", f"ci_up_{name}"]] for name in ("phi", "erho2")]
    np.testing.assert_allclose(fit.icc.iloc[:, 1:].to_numpy(float), np.vstack(want), rtol=1e-8)
    assert "ICC(A,k)" in str(fit)
    assert ("Not all persons had the same raters" in " ".join(str(fit).split())) == bool(missing)


def test_other_designs_have_none():
    x = likert(40, 6).reshape(40, 3, 2)
    for fit in (csem.g_study(x, "p x t x r"), csem.g_study(x, "p x (i:h)", fixed="h")):
        assert fit.icc is None
        assert "ICC" not in str(fit.summary())


def test_persons_in_rows_under_a_design_that_names_them_last_are_doubted():
    with pytest.warns(csem.CsemWarning, match=r"its 4 columns as the persons.*transpose"):
        csem.g_study(JUDGES, "r:p")
