"""The calibrated limits of a CSEM beside the analytical and the bootstrap ones."""

from validity.csems import METHODS, study
from validity.responses import DEVELOPED_ON
from validity.tables import Table, share


def run():
    rows = []
    for n_items in (10, 20, 40):
        results = [study(scenario, n_items, METHODS, 30) for scenario in DEVELOPED_ON]
        for error_type in ("absolute", "relative"):
            covers = ([result[method, error_type][0] for result in results] for method in METHODS)
            rows.append(
                [n_items, error_type, *(f"{share(min(c))}–{share(max(c))}" for c in covers)]
            )
    yield Table(["Items", "Error", *METHODS], rows)
