"""The conditional Rasch fit and the Martin-Löf test."""

from csem.rasch._analysis import fit_rasch, martin_lof, martin_lof_residuals
from csem.rasch._result import MartinLofResiduals, MartinLofTest, RaschFit
