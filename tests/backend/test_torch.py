"""PyTorch's own settings, and its float32 sums, reach no result."""

import numpy as np
import pytest
from support import SINGLE_TOLERANCE

from csem import _selfcheck
from csem._backend import HOST, Place, precise, segment_sum

torch = pytest.importorskip("torch")


def test_sums_by_group_go_on_beyond_2_to_the_24():
    n = 20_000_000
    total = segment_sum(torch.ones(n), torch.zeros(n, dtype=torch.int64), 1)
    assert (float(total[0]), total.dtype) == (n, torch.float32)


@pytest.mark.parametrize("name", _selfcheck.CHECKS)
def test_every_analysis_keeps_its_precision_under_autocast(name):
    with torch.autocast("cpu"):
        got = _selfcheck.CHECKS[name](Place.of(torch.zeros(1)))
        assert torch.is_autocast_enabled("cpu")
    assert _selfcheck._difference(got, _selfcheck.CHECKS[name](HOST)) < SINGLE_TOLERANCE


def test_a_lower_precision_of_products_is_lifted_and_then_restored():
    x, products = torch.zeros(1), (torch.backends.cuda.matmul, torch.backends.mkldnn.matmul)
    torch.set_float32_matmul_precision("medium")
    try:
        before = [each.fp32_precision for each in products]
        with precise(x):
            with precise(x):
                pass
            np.testing.assert_array_equal([each.fp32_precision for each in products], "ieee")
        assert [each.fp32_precision for each in products] == before
        assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")
