"""Stored results keep opening. Never regenerate the files in stored/; add to them.

stored/0.1 and stored/0.1-more were written by the first release. A pickle keeps the values that it
holds, so those that have been corrected since are compared with stored/recorded.json (a column by
its sum), and all else with a fresh run. stored/form-1 has each kind of result in the stored form.
Its G studies lack the scale and the strata's scatter, so some of their limits are recorded too.
stored/0.3 has each kind again, the recipes and the checks. Most recipes have their tables built.
stored/0.4 has each kind again, and the recipes that hold more.
"""

import functools
import gzip
import json
import pickle
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from recipes import RECIPES
from support import RESULTS, likert

import csem
from csem import _stored
from csem._backend import to_host
from csem.designs._agreement import Agreement

STORED = Path(__file__).with_name("stored")
RECORDED = json.loads((STORED / "recorded.json").read_text())


def fixtures(folders):
    return {p.name.removesuffix(".pickle.gz"): p for p in sorted(STORED.glob(f"{folders}/*.gz"))}


FILES, FORM_1, RELEASE_0_3 = fixtures("0.1*"), fixtures("form-1"), fixtures("0.3")
RELEASE_0_4 = fixtures("0.4")
CHECKS = ["selfcheck", "check_analytical_se", "check_mfrm"]
MAKERS = RESULTS | RECIPES
NEVER_HELD = {
    ("Reliability", "items"),
    ("RaschFit", "estimates"),
    ("RaschFit", "person_arrays"),
    ("GTFit", "item_effects"),
}
"""The first release kept no persons of a Rasch fit, no items' names and no item statistics."""
SINCE_0_4 = {("RaschFit", "item_fit"), ("GroupComparison", "by_cut")}
SINCE_0_4 |= {("GStudy", name) for name in Agreement._fields}
"""They need the responses, which no earlier release stored."""
LATER_COLUMNS = "^(shrunk|curve)_csem_"
"""They need sums that neither release stored."""
WITH_EVERY_COLUMN = {"subscores", "compare_groups", "reliable_change", "g_study_icc"}
LOOSE = {"check_dtype": False, "check_index_type": False, "check_column_type": False}


def unpickled(path):
    return pickle.loads(gzip.decompress(path.read_bytes()))


def opened(name):
    pytest.importorskip("pandas", "3", "These pickles hold tables of pandas 3.")
    return unpickled(FILES[name])


@functools.cache
def fresh(name):
    return MAKERS[name]()


def computed(value):
    return value.compute() if hasattr(value, "dask") else value


def assert_opens_whole(stored, want_all, recorded, later_columns=LATER_COLUMNS, lacks=SINCE_0_4):
    assert type(stored) is type(want_all)
    assert str(stored).splitlines()[0] == str(want_all).splitlines()[0]
    for member in (name for name in dir(want_all) if not name.startswith("_")):
        got, want = computed(getattr(stored, member)), computed(getattr(want_all, member))
        if (type(stored).__name__, member) in lacks:
            assert got is None
        elif (type(stored).__name__, member) in NEVER_HELD:
            if got is not None:
                np.testing.assert_allclose(pd.DataFrame(got), pd.DataFrame(want), atol=1e-6)
        elif member in recorded:
            assert got == recorded.pop(member)
        elif isinstance(want, pd.DataFrame):
            held = [name for name in want if f"{member}.{name}" in recorded]
            for name in held:
                assert got[name].sum() == pytest.approx(recorded.pop(f"{member}.{name}"), abs=1e-5)
            later = list(want.filter(regex=later_columns))
            if lacks and member == "icc" and "f_low" not in got:  # The table was stored as built.
                later += ["f_low", "f_up"]
            got, want = got.drop(columns=held), want.drop(columns=held + later)
            pd.testing.assert_frame_equal(got, want, atol=1e-6, **LOOSE)
        elif member == "replicates" and want:
            for name in want:
                np.testing.assert_allclose(got[name], to_host(want[name]), atol=1e-12)
        elif isinstance(want, float):
            assert got == pytest.approx(want, abs=1e-6, nan_ok=True)
    assert not recorded
    if hasattr(stored, "plot"):
        assert np.ravel(stored.plot())[0].has_data()


@pytest.mark.parametrize("name", sorted(n for n in FILES if n.removesuffix(".built") in MAKERS))
def test_a_pickle_of_the_first_release_opens_whole(name):
    want = fresh(name.removesuffix(".built"))
    assert_opens_whole(opened(name), want, dict(RECORDED.get(name, {})))


@pytest.mark.parametrize("name", CHECKS)
def test_the_checks_of_each_release_open(name):
    for stored in (unpickled(RELEASE_0_3[name]), opened(name)):
        assert stored.passed
        assert "passed" in str(stored).splitlines()[0]


def test_every_fixture_is_opened_by_a_test():
    parts = {"to_backend", "gt_arrays", "g_study.summary"}
    found = {name.removesuffix(".built") for name in fixtures("*")}
    assert found == {*MAKERS, *CHECKS, *parts}


def test_every_stored_class_occurs_in_a_fixture_and_has_all_its_fields(monkeypatch):
    """A renamed field that has a default would otherwise open, with that in place of its value."""
    for name in csem.__all__:
        getattr(csem, name)
    opened_classes, build = set(), _stored._build

    def checked_build(kind, held):
        opened_classes.add(kind)
        known = {f.name for f in fields(kind)} if is_dataclass(kind) else set(kind._fields)
        others = _stored._under_todays_names(kind, held).keys() - known
        assert [name for name in others if not isinstance(held[name], pd.DataFrame)] == []
        return build(kind, held)

    monkeypatch.setattr(_stored, "_build", checked_build)
    for path in STORED.glob("*/*.gz"):
        if not path.parent.name.startswith("0.1"):
            unpickled(path)
    classes = _stored._CLASSES.values()
    assert opened_classes == {c for c in classes if is_dataclass(c) or issubclass(c, tuple)}


def test_parts_of_its_results_open():
    np.testing.assert_array_equal(opened("to_backend").values, likert(5, 3))
    want = fresh("gt_plain").arrays
    for name, column in opened("gt_arrays").items():
        np.testing.assert_allclose(column, want[name])
    assert isinstance(opened("gt_summary"), csem.gt.GTSummary)


@pytest.mark.parametrize("name", FORM_1)
def test_a_pickle_in_the_stored_form_opens_whole(name):
    stored = unpickled(FORM_1[name])
    later = "$^" if name in WITH_EVERY_COLUMN else LATER_COLUMNS
    assert_opens_whole(stored, fresh(name), dict(RECORDED.get(f"form-1/{name}", {})), later)


@pytest.mark.parametrize("name", [name for name in RELEASE_0_3 if name in MAKERS])
def test_a_pickle_of_release_0_3_opens_whole(name):
    recorded = dict(RECORDED.get(f"0.3/{name}", {}))
    assert_opens_whole(unpickled(RELEASE_0_3[name]), fresh(name), recorded, "$^")


@pytest.mark.parametrize("name", [name for name in RELEASE_0_4 if name in MAKERS])
def test_a_pickle_of_release_0_4_opens_whole(name):
    assert_opens_whole(unpickled(RELEASE_0_4[name]), fresh(name), {}, "$^", lacks=())


def test_a_summary_of_release_0_4_keeps_its_intervals():
    assert "0.768 [0.613, 0.872]" in str(unpickled(RELEASE_0_4["g_study.summary"]))


def test_a_summary_of_release_0_3_keeps_its_headings():
    text = str(unpickled(RELEASE_0_3["g_study.summary"]))
    assert "Table 1. Sources of variance, and of error" in text
    assert "Error share (%)" in text
