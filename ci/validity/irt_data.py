"""Items, and answers to them, written out in plain NumPy: fixed tests and adaptive ones."""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax


def item_table(rng, models, n_steps=3, slope=1.3):
    """A row in logits for each of the `models`: "2pl", "3pl", "graded", "gpcm" or "rasch"."""
    rows = []
    for model in models:
        row = {"model": model, "a": 1.0 if model == "rasch" else slope * rng.lognormal(0, 0.25)}
        if model in ("graded", "gpcm"):
            steps = (
                rng.normal(0, 0.5)
                + np.linspace(-1.1, 1.1, n_steps)
                + rng.uniform(-0.1, 0.1, n_steps)
            )
            row |= {f"b{k}": b for k, b in enumerate(steps, 1)}
        else:
            row |= {"b": rng.normal(0, 0.9), "c": expit(rng.normal(-1.4, 0.5)) * (model == "3pl")}
        rows.append(row)
    return pd.DataFrame(rows, pd.Index([f"q{j + 1}" for j in range(len(rows))], name="item"))


def probabilities(item, theta):
    """(θ, category), for one row of an item table."""
    steps = np.array([b for name, b in item.items() if name[1:].isdigit() and b == b])
    logits = item["a"] * (theta[:, None] - (steps if len(steps) else item["b"]))
    if len(steps) and item["model"] != "graded":
        return softmax(np.cumsum(np.c_[0 * theta, logits], axis=1), axis=1)
    c = np.nan_to_num(item.get("c", 0.0))
    return -np.diff(c + (1 - c) * expit(logits), prepend=1, append=0)


def answers(rng, items, theta):
    draws = rng.random((len(items), len(theta), 1))
    columns = {
        name: (u > probabilities(item, theta).cumsum(axis=1)[:, :-1]).sum(axis=1)
        for u, (name, item) in zip(draws, items.iterrows(), strict=True)
    }
    return pd.DataFrame(columns)


def adaptive_log(rng, items, theta, length):
    """A long table. Each person gets a 2PL item near their EAP so far, which they have not had."""
    items, grid = items.sort_values("b"), np.linspace(-4, 4, 41)
    a, b, n = items["a"].to_numpy(), items["b"].to_numpy(), len(theta)
    right = expit(a[:, None] * (grid - b[:, None]))
    weights = np.tile(np.exp(-(grid**2) / 2), (n, 1))
    given, scores = np.full((n, length), -1), np.empty((n, length), int)
    for turn in range(length):
        eap, waiting = weights @ grid / weights.sum(axis=1), np.arange(n)
        while len(waiting):
            target = eap[waiting] + rng.normal(0, 0.6, len(waiting))
            given[waiting, turn] = np.searchsorted(b[:-1], target)
            waiting = waiting[(given[waiting, :turn] == given[waiting, turn, None]).any(axis=1)]
        j = given[:, turn]
        scores[:, turn] = is_right = rng.random(n) < expit(a[j] * (theta - b[j]))
        weights *= np.where(is_right[:, None], right[j], 1 - right[j])
    item = pd.Categorical.from_codes(given.ravel(), items.index)
    return pd.DataFrame(
        {"person": np.arange(n).repeat(length), "item": item, "score": scores.ravel()}
    )
