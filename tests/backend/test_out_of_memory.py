"""Limits on a GPU's memory, and one error for every library that runs out."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import ROOT, likert

import csem
from csem._backend import Place, block_length, namespace
from csem.classical._consistency import bootstrap
from csem.gt._columns.person_table import PersonTable


@pytest.mark.parametrize("backend", ["numpy", "jax32", "torch", "cupy"], indirect=True)
def test_every_library_runs_out_with_the_same_error(backend, monkeypatch, cli):
    def ask_for_a_petabyte(*_, **__):
        float(backend.xp.ones(2**48, dtype=backend.dtype)[0])

    x = backend.array(likert())
    fit = csem.csem_gt(x)
    monkeypatch.setattr(bootstrap, "_features", ask_for_a_petabyte)
    monkeypatch.setattr(PersonTable, "prepare", ask_for_a_petabyte)
    with pytest.raises(MemoryError, match=r"ran out of memory\. Make .* with `batch=`"):
        csem.reliability(x)
    for later in (lambda: fit.arrays["csem_absolute"], lambda: fit.estimates):
        with pytest.raises(MemoryError, match="ran out of memory"):
            later()
    code, _, err = cli("reliability", ROOT / "examples/likert.csv")
    assert code == 3
    assert "error: The analysis ran out of memory. Make its blocks smaller with --batch" in err


@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (ValueError("RESOURCE_EXHAUSTED: Failed to allocate 8 GiB."), MemoryError),
        (RuntimeError("CUBLAS_STATUS_ALLOC_FAILED"), MemoryError),
        (RuntimeError("The driver has stopped."), RuntimeError),
        (csem.DataError("Column 'out of memory' is empty."), csem.DataError),
    ],
)
def test_only_running_out_becomes_a_memory_error(monkeypatch, error, raised):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(bootstrap, "_features", fail)
    with pytest.raises(raised):
        csem.reliability(likert())


def test_blocks_follow_pytorchs_share_of_the_card(monkeypatch):
    torch = pytest.importorskip("torch")
    gib, place = (
        2**30,
        Place(namespace(torch.zeros(1)), SimpleNamespace(type="cuda"), torch.float32),
    )
    lengths = []
    for share in (1.0, 2 / 16):
        card = {
            "mem_get_info": (7 * gib, 16 * gib),
            "memory_reserved": 2 * gib,
            "memory_allocated": gib,
            "get_per_process_memory_fraction": share,
        }
        for name, value in card.items():
            monkeypatch.setattr(torch.cuda, name, lambda device, value=value: value)
        lengths.append(block_length(place, 1024))
    np.testing.assert_array_equal(lengths, [2**16, 2**13])
