"""What every result promises: text, HTML, pickling, and a plot that takes an Axes."""

import pickle

import matplotlib.pyplot as plt
import pytest
from support import RESULTS


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_prints_pickles_and_plots(name):
    result = RESULTS[name]()
    copy = pickle.loads(pickle.dumps(result))
    assert str(copy) == str(result) == str(pickle.loads(pickle.dumps(result)))
    assert copy._repr_html_().count("<table>") >= 1
    if hasattr(result, "plot"):
        figure, ax = plt.subplots()
        assert copy.plot(ax=ax) is ax
        assert ax.has_data()
        figure.canvas.draw()
