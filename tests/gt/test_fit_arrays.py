"""`fit_arrays` equals `csem_gt`, on every backend and for any batch."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from support import binary, continuous, likert

import csem
from csem._backend import to_host
from csem.gt import fit_arrays

OPTIONS = {"bootstrap": "exact", "cutpoint": 0.75, "n_items_d": 7, "ci_level": 0.9}
SCALARS = {"sigma2_p", "sigma2_i", "sigma2_pi", "erho2", "phi"} | {
    f"{t}_{kind}" for t in ("absolute", "relative") for kind in ("error_var", "sem")
}


def expected(x, names, **options):
    fit = csem.csem_gt(x, **options)
    return {name: fit.arrays[name] if name in fit.arrays else getattr(fit, name) for name in names}


@pytest.mark.parametrize("options", [{}, OPTIONS], ids=["default", "exact"])
def test_it_has_the_scalars_and_the_float_columns(options):
    floats = csem.csem_gt(likert(), **options).estimates.select_dtypes(float)
    found = fit_arrays(pd.DataFrame(likert()), **options)
    assert [n for n in found if found[n].ndim] == list(floats.drop(columns="conditioning_value"))
    scalars = SCALARS | {"phi_lambda"} if options else SCALARS
    assert {n for n in found if not found[n].ndim} == scalars


def test_each_table_of_a_batch_equals_its_fit(backend):
    floor = np.clip(likert(60, 12, 2) - 3, 0, 3)
    tables = np.array([[likert(), binary()], [continuous(), floor], [3 * binary() + 1, floor + 50]])
    found = fit_arrays(backend.array(tables), **OPTIONS)
    assert all(backend.holds(values) for values in found.values())
    for index in np.ndindex(3, 2):
        for name, want in expected(tables[index], found, **OPTIONS).items():
            backend.close(to_host(found[name])[index], want, rtol=1e-8, atol=1e-9)


@pytest.mark.slow
def test_small_and_degenerate_tables_equal_their_fits():
    rng = np.random.default_rng(0)
    tables = [np.full((6, 4), 0.1), np.eye(2), np.arange(6.0)[:, None] + np.arange(4)]
    tables.append(0.1 * np.array([rng.permutation(5) for _ in range(20)]))
    for _ in range(150):
        tables.append(
            rng.integers(0, rng.integers(2, 5), rng.integers(2, 8, 2)) * rng.choice([1, 0.1])
        )
    for x in tables:
        found = fit_arrays(x, **OPTIONS)
        for name, want in expected(x, found, **OPTIONS).items():
            np.testing.assert_allclose(found[name], want, rtol=1e-7, atol=1e-7, err_msg=name)


def test_many_tables_go_through_in_blocks():
    tables = np.random.default_rng(1).integers(0, 4, (2, 300, 200, 5), dtype=np.int8)
    found = fit_arrays(tables, at=[1, 2])
    for name, want in fit_arrays(tables[1, 299], at=[1, 2]).items():
        assert found[name].shape == (2, 300, *want.shape)
        np.testing.assert_allclose(found[name][1, 299], want)


def test_the_curve_at_any_score_is_that_of_the_table_by_total(backend):
    table = csem.score_table(csem.csem_gt(likert(), n_items_d=20))
    found = fit_arrays(backend.array(likert()), n_items_d=20, at=table.index / 12)
    for t in ("absolute", "relative"):
        backend.close(12 * found[f"curve_csem_{t}_at"], table[f"curve_csem_{t}"])


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_missing_value_blanks_its_own_table_and_no_other(value, backend):
    tables = np.array([likert(), likert(seed=2)])
    tables[0, 3, 4] = value
    for values in to_host(fit_arrays(backend.array(tables), at=[3], **OPTIONS)).values():
        assert np.isnan(values[0]).all()
        assert not np.isnan(values[1]).all()


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.ones(5), {}, r"shape \(\.\.\., N, J\)"),
        (np.ones((3, 5, 1)), {}, "N, J ≥ 2"),
        (da.ones((5, 5)), {}, "For Dask, use csem_gt"),
        (likert(), {"bootstrap": "item"}, "exact"),
        (likert(), {"at": [[1, 2]]}, "at must be a vector"),
        (likert(), {"n_items_d": 0}, "above 0"),
        (likert(), {"ci_level": 95}, "ci_level"),
    ],
)
def test_shapes_and_options_are_checked(x, options, message):
    with pytest.raises(csem.DataError, match=message):
        fit_arrays(x, **options)
