"""The peers' numbers in tests/data, on every backend. Each case.json credits its source."""

import json
from functools import reduce

import numpy as np
import pandas as pd
import pytest
from support import DATA

import csem

CASES = sorted(DATA.glob("*/*/case.json"))


def argument(value, folder, results):
    if isinstance(value, dict) and "csv" in value:
        table = pd.read_csv(folder / value["csv"])
        table = table[value.get("columns", table.columns)]
        return table.set_axis(value["names"], axis=1) if "names" in value else table
    is_result = isinstance(value, dict) and "result_of" in value
    return results[value["result_of"]] if is_result else value


def on_backend(function, args, kwargs, backend):
    """The same call with its data as arrays, and so with positions for column names."""
    first, *rest = args
    if function in ("csem_lord", "csem_binomial", "normal_quadra", "cssem_polynomial"):
        return args, kwargs | {"xp": backend.xp, "device": backend.device}
    if not isinstance(first, pd.DataFrame | pd.Series | list | int | float):  # an earlier result
        return args, kwargs
    if function == "g_study" and not isinstance(first, list):
        score = kwargs.get("score", "score")
        return [dict(first) | {score: backend.array(first[score])}, *rest], kwargs
    if {"model", "b"} & set(getattr(first, "columns", ())):
        numbers = {name: backend.array(c) for name, c in first.select_dtypes("number").items()}
        return [dict(first) | numbers, *rest], kwargs
    if function == "fit_mfrm":
        return [dict(first) | {rest[2]: backend.array(first[rest[2]])}, *rest], kwargs
    if function == "reliable_change":
        rest = [backend.array(rest[0])]
    if function == "subscores":
        rest = [{name: first.columns.get_indexer(own) for name, own in rest[0].items()}]
    if function.startswith("martin_lof"):
        rest = [[[first.columns.get_loc(name) for name in names] for names in rest[0]]]
    return [backend.array(first), *rest], kwargs


def compare_table(got, want, keys, close):
    got = got.reset_index()
    assert len(got) == len(want)
    if "item" in keys and not isinstance(got["item"][0], str):
        got["item"] = want["item"].unique()[got["item"]]
    if "person" in keys and list(got["person"]) == list(range(len(got))):
        got["person"] = want["person"]
    if keys:
        got = got.set_index([got[key].astype(str) for key in keys])
        got = got.loc[want.set_index(keys).index]
    for name in want.columns.drop(keys):
        compared = (want[name] != "*").to_numpy()
        close(got[name].to_numpy()[compared], want[name][compared].replace("", "nan").astype(float))


@pytest.mark.parametrize("path", CASES, ids=lambda path: "-".join(path.parts[-3:-1]))
def test_case(path, backend):
    results = []
    for call in json.loads(path.read_text())["calls"]:
        args = [argument(value, path.parent, results) for value in call["args"]]
        kwargs = {k: argument(value, path.parent, results) for k, value in call["kwargs"].items()}
        if backend.name != "numpy":
            args, kwargs = on_backend(call["function"], args, kwargs, backend)
        results.append(getattr(csem, call["function"])(*args, **kwargs))
        for expected in call["expect"]:
            got = reduce(getattr, filter(None, expected["get"].split(".")), results[-1])
            got = got(**expected["with"]) if "with" in expected else got

            def close(a, b, expected=expected):
                backend.close(a, b, expected.get("rtol", 1e-9), expected.get("atol", 1e-10))

            if "csv" in expected:
                want = pd.read_csv(path.parent / expected["csv"], dtype=str, keep_default_na=False)
                compare_table(got, want, expected.get("keys", []), close)
            else:
                close(got, np.array(expected["value"], dtype=float))
