"""Stored results keep opening. Never regenerate the files in stored/; add to them."""

import gzip
import pickle
from pathlib import Path

import pandas as pd
import pytest
from support import RESULTS

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("name", RESULTS)
def test_a_pickle_of_the_first_release_opens_whole(name):
    stored = pickle.loads(gzip.decompress((STORED / "0.1" / f"{name}.pickle.gz").read_bytes()))
    fresh = RESULTS[name]()
    assert type(stored) is type(fresh)
    assert str(stored).splitlines()[0] == str(fresh).splitlines()[0]
    for member in dir(fresh):
        got, want = getattr(stored, member), getattr(fresh, member)
        if isinstance(want, pd.DataFrame):
            loose = {"check_dtype": False, "check_index_type": False, "check_column_type": False}
            pd.testing.assert_frame_equal(got, want, atol=1e-6, **loose)
        elif isinstance(want, float):
            assert got == pytest.approx(want, abs=1e-6)
