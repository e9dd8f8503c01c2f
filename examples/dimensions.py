"""The Martin-Löf test on simulated data with one dimension, and with two."""

import csem

for correlation in (1.0, 0.7):
    data = csem.datasets.simulate_partial_credit(600, (4, 4), correlation=correlation, rng=1)
    test = csem.martin_lof(data, [data.columns[:4], data.columns[4:]], stop_after=50, rng=1)
    print(
        f"Traits correlate at {correlation}: p = {test.p_value:.3f}, {test.n_resamples} replicates"
    )

print(test.residuals.to_markdown())
