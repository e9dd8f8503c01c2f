"""Each person's CSEM, with its limits and a figure. Writes csem.png."""

from pathlib import Path

import csem

data = csem.read_responses(Path(__file__).with_name("likert.csv"), id="id")
fit = csem.csem_gt(data, cutpoint=3, bootstrap="item", rng=1)

print(fit)
print(
    fit.estimates[["observed_score", "shrunk_csem_absolute", "ci_low_absolute", "ci_up_absolute"]]
)
fit.plot(units="total")[0].figure.savefig("csem.png", dpi=200)
