"""Many-facet models and fair averages."""

from csem.facets._analysis import LINKS, METHODS, MODELS, POPULATIONS, RatingModel, fit_mfrm
from csem.facets._fair import POOLINGS, fair_average_table
from csem.facets._labels import LABEL_STYLES, REFERENCES
from csem.facets._result import FairAverageTable, MFRMFit
