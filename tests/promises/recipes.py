"""The calls whose results were pickled, beyond `support.RESULTS`."""

import numpy as np
import pandas as pd
from support import binary, continuous, likert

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
