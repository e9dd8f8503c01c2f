"""The calls whose results were pickled, beyond `support.RESULTS`."""

import numpy as np
import pandas as pd
from support import as_strata, binary, continuous, likert, mixed

import csem


def _labelled():
    data = pd.DataFrame(likert(40, 6), index=[f"p{i}" for i in range(40)]).add_prefix("q")
    data.iloc[[3, 17], 2] = np.nan
    return data


def _gt(data, **options):
    return lambda: csem.csem_gt(data(), rng=1, n_resamples=30, **options)


def _facets(**options):
    data = csem.datasets.simulate_ratings(30, 3, 2, model=options.get("model", "RSM"), rng=1)
    data = {
        name: column.to_numpy(int if name == "Score" else object) for name, column in data.items()
    }
    return csem.fit_mfrm(
        data, "Person", ["Rater", "Criterion"], "Score", step_facet="Criterion", **options
    )


def _on_jax():
    import jax.numpy as jnp

    return jnp.asarray(likert(30, 6), dtype=jnp.float32)


def _on_dask():
    import dask.array as da

    return da.from_array(_labelled().to_numpy(), chunks=(25, 6))


def _short():
    return likert(30, 6)


def _with_missing(x):
    x[np.random.default_rng(1).random(x.shape) < 0.1] = np.nan
    return x


def _three_models():
    return pd.DataFrame(
        {
            "model": ["gpcm", "3PL", "graded", "2PL", "gpcm", "graded"],
            "a": [0.8, 1.2, 1.1, 0.7, 1.3, 0.9],
            "b": [None, 0.3, None, -0.5, None, None],
            "c": [None, 0.2, None, None, None, None],
            "b1": [-1.0, None, -1.2, None, 0.4, -0.3],
            "b2": [0.5, None, 0.1, None, -0.2, 0.9],
            "b3": [None, None, 1.4, None, 1.0, None],
        }
    )


AVAILABLE = {"na_action": "available"}
RECIPES = {
    "gt_plain": _gt(_short, smooth_degree=None, error_type="absolute"),
    "gt_exact": _gt(lambda: binary(30, 6), bootstrap="exact", exclude_extremes=True),
    "gt_item_kept": _gt(_short, bootstrap="item", ci_method="bca", keep_replicates=True),
    "gt_person_kept": _gt(_short, bootstrap="person", ci_method="basic", keep_replicates=True),
    "gt_dropped": _gt(_labelled, n_items_d=12, cutpoint=3, truncate_vc=True),
    "gt_conditioning": _gt(lambda: continuous(30, 6), conditioning=np.arange(30) % 5),
    "gt_jax": _gt(_on_jax, bootstrap="item"),
    "gt_dask": _gt(_on_dask, bootstrap="item"),
    "gt_summary": lambda: csem.csem_gt(binary(30, 6), error_type="absolute").summary(),
    "gt_missing": _gt(lambda: _with_missing(_short()), bootstrap="item", cutpoint=3, **AVAILABLE),
    "gt_mixed": _gt(lambda: mixed(40, 6)),
    "band_mixed": lambda: csem.true_score_band(mixed(40, 6), strata=[6, 2]),
    "subscores_missing": lambda: csem.subscores(_with_missing(likert(40)), [6, 6], **AVAILABLE),
    "reliability_missing": lambda: csem.reliability(_with_missing(_short()), rng=1, **AVAILABLE),
    "strata_missing": lambda: csem.g_study(
        as_strata(_with_missing(mixed(40, 6, 3))).dropna(), "p x (i:h)", fixed="h", cutpoint=2
    ),
    "rel_test_three_models": lambda: csem.rel_test(_three_models()),
    "irt_rasch_dropped": lambda: csem.fit_irt(_labelled() // 3, "rasch", na_action="listwise"),
    "scale_cuts": lambda: csem.classification(
        binary(300), 25, conversion=10 + 2 * np.arange(13), levels=["fail", "pass"], n_resamples=0
    ),
    "rasch_missing": lambda: csem.fit_rasch(_with_missing(binary(60, 6)), **AVAILABLE),
    "rasch_dropped": lambda: csem.fit_rasch(_labelled() - 1),
    "compound_dropped": lambda: csem.csem_compound_binomial(_labelled() // 3, [3, 3]),
    "reliability_strata": lambda: csem.reliability(binary(), [6, 6], ci_method="bca", rng=1),
    "mfrm_jml": lambda: _facets(model="PCM"),
    "mfrm_mml": lambda: _facets(method="MML", n_nodes=61),
    "mfrm_gpcm": lambda: _facets(model="GPCM", method="MML", n_nodes=31),
    "fair_gpcm": lambda: csem.fair_average_table(
        _facets(model="GPCM", method="MML", n_nodes=31), fair_se=True, pooling="expected"
    ),
}


def built(result):
    """`result`, once it has made every table that it makes on first use."""
    for name in dir(result):
        if not name.startswith("_"):
            getattr(result, name)
    if isinstance(result, csem.GTFit):
        dict(result.arrays)
    str(result)
    return result
