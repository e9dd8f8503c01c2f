"""Reliability, and the CSEM of a reported scale score by three methods."""

from pathlib import Path

import csem

folder = Path(__file__).parent
data = csem.read_responses(folder / "vocabulary.csv", id="id")
conversion = csem.read_table(folder / "conversion.csv")

print(csem.reliability(data, rng=1))
table = csem.compare_csem(data, conversion=conversion).table
print(table[["scale_score", "cssem_gt_relative", "cssem_feldt_qualls", "cssem_lord"]].round(1))
