"""How harsh is each rater, and what would each person get from an average one?"""

from pathlib import Path

import csem

ratings = csem.read_table(Path(__file__).with_name("ratings.csv"))
fit = csem.fit_mfrm(ratings, "Person", ["Rater", "Criterion"], "Score", method="MML")
print(csem.fair_average_table(fit, fair_se=True))
