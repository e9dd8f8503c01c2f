"""What a retest says."""

from __future__ import annotations

from typing import TYPE_CHECKING

from csem._maths.intervals import normal_quantile
from csem._present import Description, Section
from csem._present.grid import interval
from csem._present.numbers import COEFFICIENT, PERCENT, fixed, point_decimals, with_limits
from csem._present.sections import Scalars, with_interval
from csem._present.words import in_digits, in_sentence, left_out, lowest_to_highest, span
from csem.change._pairing import TOTAL

if TYPE_CHECKING:
    import pandas as pd

_HEADLINE = ("Persons", "ICC, agreement", "SEM, agreement", "SDC")
_TREATED = {
    "listwise": " Each score was analysed in the persons who answered all of its items both times.",
    "available": " A score was prorated if at least half of its items were answered.",
    "zero": " Missing answers were scored 0.",
}


def _cells(row: pd.Series, level: float) -> dict[str, str]:
    """One score's column of the table. Where it has items, the row has their columns too."""
    points = point_decimals(row["sem_agreement"])

    def estimate(heading: str, name: str, decimals: int) -> dict[str, str]:
        return with_interval(heading, row[[name, f"{name}_low", f"{name}_up"]], decimals, level)

    def ends(low: str, up: str, decimals: int) -> str:
        return with_limits("", fixed(row[low], decimals), fixed(row[up], decimals))

    cells = {
        "Persons": f"{row['n']:,.0f}",
        "First occasion, mean": fixed(row["mean_first"], points),
        "First occasion, SD": fixed(row["sd_first"], points),
        "Second occasion, mean": fixed(row["mean_second"], points),
        "Second occasion, SD": fixed(row["sd_second"], points),
        **estimate("Mean difference", "difference", points),
        **estimate("ICC, agreement", "icc_agreement", COEFFICIENT),
        **estimate("ICC, consistency", "icc_consistency", COEFFICIENT),
        **estimate("SEM, agreement", "sem_agreement", points),
        "SEM, consistency": fixed(row["sem_consistency"], points),
        **estimate("SDC", "sdc", points),
        "Limits of agreement": ends("loa_low", "loa_up", points),
    }
    if "n_items" not in row:
        return cells
    return cells | {
        "Items": f"{row['n_items']:,.0f}",
        "Possible scores": f"[{row['lowest']:g}, {row['highest']:g}]",
        "At the floor (%)": fixed(100 * row["floor"], PERCENT),
        "At the ceiling (%)": fixed(100 * row["ceiling"], PERCENT),
        "Alpha": fixed(row["alpha"], COEFFICIENT),
    }


def _table(rows: pd.DataFrame, level: float) -> Section:
    """It has a column for each score, since the statistics are too many for a line."""
    import pandas as pd

    note = (
        "ICC: intraclass correlation, for one sitting. SEM: standard error of measurement. SDC: "
        "smallest detectable change. Agreement counts a mean difference as error, and consistency "
        "does not. The ICCs have their published intervals, which are too narrow if many scores "
        "lie at the floor, or if a few persons changed a lot."
    )
    if "n_items" in rows:
        note += " The floor, the ceiling and alpha are those of the first occasion."
    table = pd.DataFrame({name: _cells(row, level) for name, row in rows.iterrows()})
    return Section("Reliability and measurement error", table.rename_axis("Statistic"), note)


def _answer(table: pd.DataFrame, main: str, level: float) -> list[str]:
    row, others = table.loc[main], table["icc_agreement"].drop(main).dropna()
    icc, low, up = (in_sentence(row[f"icc_agreement{end}"], ".2f") for end in ("", "_low", "_up"))
    is_sure = row["difference_low"] > 0 or row["difference_up"] < 0
    answer = [
        f"In {row['n']:,.0f} persons, {'the total' if main == TOTAL else main} has a test-retest "
        f"reliability of {icc} (ICC for agreement; {interval(level)} {low} to {up}).",
        f"Its SEM of agreement is {in_digits(row['sem_agreement'])} points, so the smallest "
        f"detectable change in one person is {in_digits(row['sdc'])}.",
        f"Its mean moved by {in_digits(row['difference'])} points between the occasions."
        if is_sure
        else "Its mean did not clearly move between the occasions.",
    ]
    if len(others) == 1:
        answer.append(f"For {others.index[0]}, the ICC is {others.iloc[0]:.2f}.")
    elif len(others):
        answer.append(f"The other scores' ICCs run from {lowest_to_highest(others, '.2f')}.")
    return answer


def _methods(facts: Scalars, n: pd.Series, from_items: bool) -> str:
    z = f"{normal_quantile(facts['ci_level']):.2f}"
    text = (
        f"Test-retest reliability was estimated in {span(n, ',')} persons by intraclass "
        "correlations for single measures in a two-way model, for absolute agreement and for "
        "consistency, with their F-based intervals (McGraw and Wong, 1996). The SEM of agreement "
        "is the root of half the mean squared difference between the occasions, and the smallest "
        f"detectable change is {z} × √2 times that (de Vet et al., 2006). Their chi-square "
        "intervals allow for heavy tails, in csem's own way, validated by simulation. The limits "
        f"of agreement are the mean difference ± {z} SDs of the differences (Bland and Altman, "
        "1986)."
    )
    if not from_items:
        return text
    return (
        f"{text} Coefficient alpha (Cronbach, 1951) and the shares of persons with the lowest and "
        f"highest possible score are from the first occasion.{_TREATED.get(facts['na_action'], '')}"
    )


def describe(
    facts: Scalars, table: pd.DataFrame, scales: pd.DataFrame | None, main: str
) -> Description:
    level = facts["ci_level"]
    rows = table if scales is None else table.join(scales)
    cells = _cells(rows.loc[main], level).items()
    coefficients = table.filter(regex="^icc_|^floor$|^ceiling$|^alpha$")
    return Description(
        "Test-retest reliability",
        _answer(table, main, level),
        [_table(rows, level)],
        _methods(facts, table["n"], from_items=scales is not None),
        [left_out(facts["n_persons"] + facts["n_dropped"] - table.loc[main, "n"])],
        short_table=Section(
            "",
            table,
            decimals=point_decimals(table["sem_agreement"].min()),
            own_decimals=dict.fromkeys(coefficients, COEFFICIENT),
        ),
        headline={name: cell for name, cell in cells if name.startswith(_HEADLINE)},
    )
