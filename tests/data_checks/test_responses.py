import warnings

import numpy as np
import pandas as pd
import pytest
from support import binary, likert

from csem import CsemWarning, DataError, csem_gt, datasets


@pytest.fixture
def frame():
    data = datasets.simulate_likert(200, 6, rng=1).astype(float)
    return data.set_axis([f"p{i}" for i in range(200)])


def warnings_of(data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CsemWarning)
        csem_gt(data)
    return [str(w.message) for w in caught]


def test_a_text_cell_is_named(frame):
    frame = frame.astype({"item02": str})
    frame.loc["p7", "item02"] = "three"
    with pytest.raises(DataError, match=r"'three'.*row 'p7', column 'item02'"):
        csem_gt(frame)


def test_an_infinity_is_named(backend):
    x = likert()
    x[4, 2], x[1, 1] = -np.inf, np.nan
    with pytest.raises(DataError, match="-inf in row 4, column 2"):
        csem_gt(backend.array(x))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([[1, 2, 3]], "2 persons"),
        (np.empty((0, 3)), "2 persons"),
        ([[1], [2]], "2 items"),
        ([1, 2, 3], "persons in rows"),
        ([[1, 2], [3]], "differ in length"),
        ([[1, "a"], [3, 4]], "'a'.*row 0, column 1"),
        ([[1, None], [None, 2], [1, 2]], "1 of 3 rows are complete"),
        (np.ones((3, 3), complex), "not a number"),
        ([[1, 2], [3, 1e200]], "Rescale"),
        ("scores.csv", "read_responses"),
    ],
)
def test_a_table_that_cannot_be_analysed(data, message):
    with pytest.raises(DataError, match=message):
        csem_gt(data)


def test_listwise_deletion_keeps_labels_and_warns(frame):
    frame.loc[["p3", "p9"], "item04"] = np.nan
    with pytest.warns(CsemWarning, match=r"2 of 200 rows.*'p3', 'p9'.*'item04'") as caught:
        fit = csem_gt(frame)
    assert caught[0].filename == __file__
    assert fit.n_dropped == 2
    pd.testing.assert_frame_equal(fit.estimates, csem_gt(frame.dropna()).estimates)
    with pytest.raises(DataError, match="row 'p3', column 'item04'"):
        csem_gt(frame, na_action="fail")


@pytest.mark.parametrize(
    "dtype", ["Int64", "boolean", "Float64", "object", "category", "int8[pyarrow]"]
)
def test_nullable_columns(dtype):
    x = binary()
    x[2, 3] = np.nan
    assert csem_gt(pd.DataFrame(x).astype(dtype)).to_dict() == pytest.approx(csem_gt(x).to_dict())


def test_booleans_masks_and_small_integers():
    x = binary()
    for data in (x.astype(bool), pd.DataFrame(x).astype(bool), x.astype(np.uint8), x.tolist()):
        assert csem_gt(data).phi == pytest.approx(csem_gt(x).phi)
    assert csem_gt(np.ma.masked_array(x.astype(int), np.eye(60, 12))).n_dropped == 12


def test_clean_data_give_no_warning(frame):
    eleven_points = datasets.simulate_likert(300, 8, n_categories=11, rng=1)
    for data in (frame, datasets.iowa_like(), eleven_points.clip(upper=9), frame - 2):
        assert warnings_of(data) == []


@pytest.mark.parametrize("code", [99, -9, 9, 999, -1])
def test_a_missing_code_warns(frame, code):
    frame.loc["p5", "item03"] = code
    assert any(f"value {code} in column 'item03'" in text for text in warnings_of(frame))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda data: data.sum(axis=1), "it is the sum of the other"),
        (lambda data: data.mean(axis=1).round(2), "it is the mean of the other"),
        (lambda data: 6 - data.item01, "'extra' (r = -0."),
        (lambda data: 3, "'extra' (always 3)"),
    ],
)
def test_a_column_that_is_no_sound_item_warns(frame, column, message):
    assert any(message in text for text in warnings_of(frame.assign(extra=column)))


def test_an_id_column_warns(frame):
    assert "'StudentID'" in warnings_of(frame.assign(StudentID=range(200)))[0]
