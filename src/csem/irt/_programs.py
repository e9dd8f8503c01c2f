"""Tables of item parameters as other programs lay them out, turned into csem's columns."""

import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array, to_host
from csem._calls import DataError, Gravity, Remedy, doubt, listing
from csem._data.ids import named_like_id
from csem._data.tables import as_numbers, is_pandas, require_values

Columns = dict[str, Any]
MODEL_NAMES = dict.fromkeys(["graded", "gr", "grm"], "graded") | dict.fromkeys(
    ["gpcm", "gpc", "pcm", "pc", "rasch"], "gpcm"
)
_WORDS = {
    "a": "discrimination|discrim|discr|disc|dscrmn|slope",
    "b": "difficulty|dffclt|location|threshold",
    "c": "(pseudo ?)?(guessing|guess|chance)|gussng|lower asymptote",
}
_FILLERS = {"item", "irt", "parameter", "param", "par", "estimate", "est", "value"}
_OF_OTHER_MODELS = re.compile(r"(c|t|p|s|xi|alpha|tau|log_rho)\d+|xi|omega")
_TEST_DESIGN = {"1pl": "b", "2pl": "ab", "3pl": "abc", "pc": "*", "gpc": "a*", "gr": "a*"}

_OF_TAM = {"item", "alpha", "beta"}
LONE_D = (
    "A lone column d may be an intercept or a difficulty. If it is an intercept, name the slope "
    "a1, as mirt does; if it is a difficulty, name it b."
)


class Origin(NamedTuple):
    """What is known about a table from the program that wrote it."""

    program: str = ""
    logits: bool = False
    mean: float | None = None
    sd: float | None = None
    no_population: str = ""
    """Why a mean of 0 and an SD of 1 are unlikely to be right."""
    counts_from_one: bool = False


class ItemRows:
    """The table's columns as numbers on the host, and a way to refuse rows by name."""

    def __init__(self, columns: Columns, names: Callable[[int], Sequence[Hashable]]) -> None:
        self.columns = columns
        self.n = max(np.size(column) for column in columns.values())
        self.names = names(self.n)

    def __getitem__(self, name: str) -> Array:
        values = as_numbers(self.columns.get(name, np.nan), f"Column {name!r}").values
        return np.broadcast_to(to_host(values).astype(float), self.n)

    def numbered(self, stem: str, first: int = 1) -> Array:
        """(items, k): the columns stem1, stem2, …"""
        found = (re.fullmatch(rf"{re.escape(stem)}(\d+)", name) for name in self.columns)
        last = max((int(match[1]) for match in found if match), default=first)
        return np.column_stack([self[f"{stem}{k}"] for k in range(first, max(last, first) + 1)])

    @property
    def models(self) -> Array:
        given = np.broadcast_to(np.asarray(self.columns.get("model", ""), dtype=object), self.n)
        return np.array([str(name).strip().lower().removesuffix(".0") for name in given])

    def refuse(self, rows: Array, problem: str, *remedies: Remedy) -> None:
        if rows.any():
            which = listing(self.names[j] for j in np.flatnonzero(rows).tolist())
            raise DataError(f"Item {which} {problem}", *remedies)

    def table(self, models: Array, a: Array, b: Array, c: Array, steps: Array) -> Columns:
        used = np.flatnonzero(~np.isnan(steps).all(axis=0))
        thresholds = {f"b{k + 1}": steps[:, k] for k in range(used[-1] + 1 if len(used) else 0)}
        plain = {"a": a, "b": b, "c": np.nan_to_num(c)}
        names = np.fromiter(self.names, object)
        return {"item": names, "model": models.astype(object)} | plain | thresholds


def _only(columns: Columns, name: str, value: float, why: str) -> None:
    """Remove a column that may hold nothing else."""
    if name in columns:
        values = to_host(as_numbers(columns.pop(name), name).values)
        need = f"Only {value} is supported: {why}."
        require_values(values, (values == value) | np.isnan(values), name, need)


def _without_upper_asymptote(columns: Columns) -> None:
    if "u" in columns and (to_host(as_numbers(columns["u"], "u").values) == 999).any():
        from scipy.special import expit  # mirt's rawug=TRUE

        for name in {"g", "u"} & set(columns):
            columns[name] = expit(to_host(as_numbers(columns[name], name).values).astype(float))
    for name, value in (("u", 1), ("feasibility", 1), ("upper", 1), ("slip", 0)):
        _only(columns, name, value, "csem has no upper asymptote below 1")


def _mirt_steps(rows: ItemRows) -> Columns:
    """Slopes and intercepts, or a rating scale's thresholds and easiness, row by row."""
    a, given = rows["a1"], np.array([MODEL_NAMES.get(name, "") for name in rows.models])
    d, ak, b = rows.numbered("d", 0), rows.numbered("ak", 0), rows.numbered("b")
    nominal = (~np.isnan(ak) & (ak != np.arange(ak.shape[1]))).any(axis=1)
    rows.refuse(nominal, "is a nominal item: its ak are not 0, 1, 2, …. Fit it as gpcm.")
    partial, stepped = ~np.isnan(d[:, 0]), ~np.isnan(d[:, 1:]).all(axis=1)
    graded = stepped & ~partial
    rising = (np.diff(d[:, 1:]) >= 0).any(axis=1)
    rows.refuse(graded & rising, "has intercepts that do not fall, and no d0. Fit it as graded.")
    if graded.any():
        doubt(
            "Items with d1, d2, … and no d0 were read as graded; mirt's sequential items look the "
            "same, and are not supported.",
            gravity=Gravity.NOTE,
        )
    steps = np.full((rows.n, max(d.shape[1] - 1, b.shape[1])), np.nan)
    steps[:, : d.shape[1] - 1] = np.where(partial[:, None], -np.diff(d), -d[:, 1:]) / a[:, None]
    models = np.where(partial, "gpcm", np.where(graded, "graded", given))
    if (rated := ~np.isnan(b[:, 0])).any():
        c = rows["c"]
        if not np.isnan(c[rated]).any() and ((a[rated] == 1).all() or (c[rated] == 0).all()):
            models = np.where(rated & (models == ""), "gpcm", models)
        rows.refuse(
            rated & (models == ""),
            "may be of mirt's rsm or its grsm, which have the same names. Add a column model: gpcm "
            "for the first, or graded for the second.",
            Remedy("Or give one for all with {}.", model=...),
        )
        grsm, c = (models == "graded") & ~np.isnan(c), np.nan_to_num(c)[:, None]
        steps[rated, : b.shape[1]] = np.where(grsm[:, None], -(b + c), b - c / a[:, None])[rated]
    difficulty = np.where(np.isnan(rows["d"]), rows["b"], -rows["d"] / a)
    return rows.table(models, a, difficulty, rows["g"], steps)


def _mirt(columns: Columns, rows: Callable[[], ItemRows]) -> Columns:
    for name in [n for n in columns if re.fullmatch(r"a(?!1$)\d+", n)]:
        _only(columns, name, 0, "csem has one dimension, and no nominal items")
    if others := list(filter(_OF_OTHER_MODELS.fullmatch, columns)):
        raise DataError(
            f"mirt's parameter {listing(others)} belongs to a nominal item or another model that "
            "csem lacks. Fit the items as Rasch, 2PL, 3PL, graded, gpcm or rsm."
        )
    if "a1" in columns and ("d1" in columns or "b1" in columns):
        return _mirt_steps(rows())
    for theirs, ours in (("g", "c"), ("a1", "a")):
        if theirs in columns and ours not in columns:
            columns[ours] = columns.pop(theirs)
    return columns


def _by_position(rows: ItemRows, stem: str, layouts: Sequence[str], models: Array) -> Columns:
    """A row's layout has a letter for each of its parameters, and * for its thresholds."""
    values = rows.numbered(stem)
    found = {letter: np.full(rows.n, np.nan) for letter in "bc"} | {"a": np.ones(rows.n)}
    steps, counts = np.full(values.shape, np.nan), (~np.isnan(values)).sum(axis=1)
    for layout in set(layouts):
        own, letters = np.array(layouts) == layout, layout.rstrip("*?")
        least, most = len(letters) + ("*" in layout), np.inf if "*" in layout else len(layout)
        rows.refuse(own & ((counts < least) | (counts > most)), "has a row of the wrong length.")
        for j, letter in enumerate(layout.replace("?", "c").rstrip("*")[: values.shape[1]]):
            found[letter][own] = values[own, j]
        if "*" in layout:
            steps[own, : values.shape[1] - len(letters)] = values[own, len(letters) :]
    return rows.table(models, found["a"], found["b"], found["c"], steps)


def _check_categories(rows: ItemRows, table: Columns, name: str) -> Columns:
    steps = sum(~np.isnan(table[n]) for n in table if re.fullmatch(r"b\d+", n))
    wrong = ~np.isnan(rows[name]) & (rows[name] != np.maximum(steps, 1) + 1)
    rows.refuse(wrong, f"has a row of the wrong length: its thresholds do not fit its {name}.")
    return table


def _test_design(rows: ItemRows) -> Columns:
    by_number = {str(i): name for i, name in enumerate(_TEST_DESIGN, 1)}
    given = [by_number.get(name, name) for name in rows.models]
    given = [{"gpcm": "gpc", "grm": "gr", "pcm": "pc"}.get(name, name) for name in given]
    unknown = ~np.isin(given, list(_TEST_DESIGN))
    rows.refuse(unknown, "has an unknown model. csem reads 1PL, 2PL, 3PL, PC, GPC and GR.")
    models = np.array([MODEL_NAMES.get(name, name) for name in given])
    return _by_position(rows, "par", [_TEST_DESIGN[name] for name in given], models)


def _irtq(rows: ItemRows) -> Columns:
    binary = np.isin(rows.models, ["1plm", "2plm", "3plm", "drm"])
    unknown = ~binary & ~np.isin(rows.models, list(MODEL_NAMES))
    rows.refuse(unknown, "has an unknown model. csem reads 1PLM, 2PLM, 3PLM, DRM, GRM and GPCM.")
    table = _by_position(rows, "par.", np.where(binary, "ab?", "a*").tolist(), rows.models)
    return _check_categories(rows, table, "cats")


def _promis(rows: ItemRows) -> Columns:
    models = np.where(rows.models == "", "graded", rows.models)
    nothing = np.full(rows.n, np.nan)
    table = rows.table(models, rows["a"], nothing, nothing, rows.numbered("cb"))
    return _check_categories(rows, table, "ncat")


def parameter_named(name: str) -> str | None:
    """Which of a, b and c a name such as slope (a) or a-parameter stands for, if any."""
    words = [word for word in re.split(r"[\W_]+", name) if word and word not in _FILLERS]
    for letter, pattern in _WORDS.items():
        if words == [letter] or re.fullmatch(pattern, " ".join(w for w in words if w != letter)):
            return letter
    return None


def _from_words(columns: Columns, rows: Callable[[], ItemRows]) -> Columns:
    """A column that may mean something else keeps its name, and so is unknown to the analysis."""
    has_b = "b" in columns or "b1" in columns
    for letter in _WORDS:
        named = [name for name in columns if parameter_named(name) == letter]
        named = [name for name in named if "difficulty" in name] or named
        if len(named) != 1 or letter in columns or (letter == "b" and has_b):
            continue
        # Beside a Rasch difficulty, the discrimination is often an item-total correlation.
        if not (has_b and "disc" in named[0] and (np.abs(rows()[named[0]]) < 1).all()):
            columns[letter] = columns.pop(named[0])
    return columns


def _refuse_classical(rows: ItemRows) -> None:
    b, a = rows["b"], np.nan_to_num(rows["a"])
    percents = b.min() >= 0 and 10 < b.max() <= 100
    if (percents or ((b >= 0) & (b <= 1)).all()) and (np.abs(a) <= 1).all():
        raise DataError(
            "These look like a classical item analysis, with the share right as difficulty and a "
            "correlation as discrimination. IRT needs calibrated parameters; if these are, name "
            "the columns b and a."
        )


def _tam(rows: ItemRows) -> Columns:
    """Its item_irt: step k of a partial credit item lies at beta + tau.Catk."""
    taus = rows.numbered("tau.cat")
    stepped = (~np.isnan(taus)).sum(axis=1) > 1
    steps = np.where(stepped[:, None], rows["beta"][:, None] + taus, np.nan)
    b = np.where(stepped, np.nan, rows["beta"] + np.nan_to_num(taus[:, 0]))
    return rows.table(np.where(stepped, "gpcm", ""), rows["alpha"], b, rows["guess"], steps)


def _ltm_steps(rows: ItemRows, stem: str, model: str) -> Columns:
    nothing = np.full(rows.n, np.nan)
    return rows.table(np.full(rows.n, model), rows["dscrmn"], nothing, nothing, rows.numbered(stem))


def _calibrated(rows: ItemRows) -> tuple[Columns, Origin]:
    """The table of `fit_irt`, without its standard errors and statistics of fit."""
    wanted = re.compile(r"item|model|[abc]|b\d+|lowest")
    columns = {name: values for name, values in rows.columns.items() if wanted.fullmatch(name)}
    sds = np.unique(rows["population_sd"])
    if len(sds) > 1:
        raise DataError(
            f"The items have several values of population_sd ({listing(sds.tolist(), 3)}), so they "
            "come from several calibrations. Calibrate them together, which puts them on one scale."
        )
    return columns, Origin("csem", True, sd=None if np.isnan(sds[0]) else float(sds[0]))


def translated(
    given: Mapping[str, Any], names: Callable[[int], Sequence[Hashable]]
) -> tuple[Columns, Origin]:
    """`given` are columns by lower-case name. Those that are csem's already stay where they are."""
    columns, has = dict(given), set(given)
    if "item_model" in has and "model" not in has:
        columns["model"] = columns.pop("item_model")

    def rows() -> ItemRows:
        return ItemRows(columns, names)

    label = next((name for name in columns if name == "item" or named_like_id(name)), None)
    if label and "group" in has and len(set(columns[label])) < len(columns[label]):
        raise DataError(
            "The table has several groups, with the same items in each. Keep one group's rows.",
            Remedy("Choose them with {}.", where=...),
        )
    if {"model", "a", "se_a", "n", "rmsd"} <= has or {"model", "a", "population_sd"} <= has:
        return _calibrated(rows())
    if {"par.1", "cats", "model"} <= set(columns):
        return _irtq(rows()), Origin("irtQ")
    if {"par1", "model"} <= set(columns):
        return _test_design(rows()), Origin("TestDesign", True)
    if {"a", "cb1"} <= has:
        return _promis(rows()), Origin("PROMIS", True, counts_from_one=True)
    if {"alpha", "beta"} <= has and ("tau.cat1" in has or has - {"column1", "model"} == _OF_TAM):
        why = "A Rasch fit in TAM estimates the variance." if (rows()["alpha"] == 1).all() else ""
        return _tam(rows()), Origin("TAM", True, no_population=why)
    for stem, model in (("extrmt", "graded"), ("catgr.", "gpcm")):
        if {"dscrmn", f"{stem}1"} <= has:
            return _ltm_steps(rows(), stem, model), Origin("ltm", True)
    if {"dffclt", "dscrmn"} <= has:
        return _from_words(columns, rows), Origin("ltm", True)
    _without_upper_asymptote(columns)
    origin = (
        Origin("mirt", "a1" in has or {"g", "u"} <= has) if has & {"a1", "g", "u"} else Origin()
    )
    if (
        origin.logits
        and is_pandas(a := columns.get("a1", columns.get("a")), "Series")
        and np.all(a == 1)
    ):
        origin = origin._replace(no_population="A Rasch fit in mirt estimates the variance.")
    columns = _mirt(columns, rows) if origin.program else columns
    columns = _from_words(columns, rows)
    if "b" not in has and "b" in columns and any("difficulty" in name for name in has):
        _refuse_classical(rows())
    if "d" in columns and "b" in columns:
        _only(columns, "d", 1, "beside b, a lone d is taken for an upper asymptote")
    elif "d" in columns:
        if not origin.program:
            doubt(LONE_D, "It was taken as an intercept.")
        d, a = (as_numbers(columns.get(name, 1.0), name).values for name in ("d", "a"))
        columns["b"] = -d / a
        del columns["d"]
    return columns, origin
