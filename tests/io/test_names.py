"""Repeated, bracketed and numbered column names, and thousands marks."""

import io

import numpy as np
import pytest
from situations import CLEAN, heard

import csem


def read(text, **options):
    return csem.read_responses(io.StringIO(text), **options)


def test_repeated_names_are_numbered_and_chosen_together(cli, tmp_path):
    text = CLEAN.set_axis(["x", "pts", "pts", "y", "pts", "pts (1)"], axis=1).to_csv()
    got, said = heard(read, text, items="pts")
    np.testing.assert_array_equal(got, CLEAN[["q2", "q3", "q5"]])
    assert "more than one column named 'pts'" in said[0]
    with pytest.raises(csem.DataError, match="several named 'pts'"):
        read(text, id="pts")
    (tmp_path / "t.csv").write_text(text)
    assert "repeated name" in cli("gt", "t.csv", "--save", "t.csv", "--replace")[2]


@pytest.mark.parametrize(
    ("pattern", "chosen"),
    [("*[Score]", [0, 1]), ("q[12]", [2, 3]), ("A, b [*", [0, 4]), ("q1,*[Score]", [2, 0, 1])],
)
def test_brackets_are_literal_where_that_matches(pattern, chosen):
    table = CLEAN.set_axis(["A, b [Score]", "B [Score]", "q1", "q2", "A, b [Note]", "rate"], axis=1)
    assert list(read(table.to_csv(), items=pattern)) == list(table.columns[chosen])


@pytest.mark.parametrize(
    "names", ["1.1 1.2 1.3 2.1 2.2 3.1", "1 2.1 2.2 3 4.1 4.2", "1.8 1.9 1.10 1.11 2.1 2.2"]
)
@pytest.mark.parametrize("index", [True, False])
def test_section_numbers_are_a_header(names, index):
    got = read(CLEAN.set_axis(names.split(), axis=1).to_csv(index=index))
    assert (list(got), len(got)) == (names.split(), 150)


def test_a_person_with_ascending_scores_is_no_header():
    x = np.sort(np.random.default_rng(1).uniform(1, 9, (30, 6)).round(1))
    np.testing.assert_array_equal(read("\n".join(",".join(map(str, row)) for row in x)), x)


def test_a_comma_in_counts_is_a_thousands_mark_only_beside_hundreds():
    table = csem.read_table(io.StringIO('x,n\n0,16\n1,349\n2,"2,161"\n'))
    assert table.n.tolist() == [16, 349, 2161]
    with pytest.raises(csem.DataError, match="unclear"):
        csem.read_table(io.StringIO('x,n\n0,1\n1,"1,250"\n2,"2,161"\n'))


def test_a_heavy_question_is_an_item_and_age_is_not():
    rng = np.random.default_rng(1)
    table = (CLEAN > 1).astype(int).assign(**{"Essay 1": rng.integers(6, 11, 150)})
    assert "NOT ITEMS" not in " ".join(heard(csem.csem_gt, table)[1])
    assert (
        "NOT ITEMS" in heard(csem.csem_gt, (CLEAN + 1).assign(q7=rng.integers(18, 70, 150)))[1][0]
    )
