"""The parameters that a calibration estimates, and those that it reports."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from csem._backend import Array
from csem._calls import About, DataError, listing
from csem._calls import options as check
from csem._data.names import Names
from csem._maths.polynomials import LOG_ZERO
from csem._models.bank import ItemBank
from csem._models.curves import Graded, ItemModel, PartialCredit, ThreeParameter
from csem.scoring._kernels import Gradients

OF_AN_ITEM = ("2pl", "3pl", "graded", "gpcm")
MODELS = (*OF_AN_ITEM, "rasch")
_NEARLY_FLAT = 1e-12
_DIFFERENCE = 1e-5
"""The step of a central difference in a parameter, which is then good to nine digits."""


def _model_name(name: Any, valid: Sequence[str]) -> str:
    return check.choice("model", name.lower() if isinstance(name, str) else name, valid)


def checked_model(model: Any) -> str | dict[Hashable, str] | None:
    if isinstance(model, Mapping) or hasattr(model, "items"):
        return {item: _model_name(name, OF_AN_ITEM) for item, name in model.items()}
    return None if model is None else _model_name(model, MODELS)


def models_of(model: Any, items: Sequence[Hashable], n_categories: Array) -> Array:
    """Each item's model. One that a mapping leaves out gets the default."""
    is_binary = n_categories == 2
    chosen = np.full(len(items), "gpcm" if is_binary.any() else "graded", object)
    if isinstance(model, str):
        chosen[:] = model
    elif model:
        names, named = Names(items, "data", "item"), np.zeros(len(items), bool)
        for pattern, name in model.items():
            own = np.array(names.positions([pattern], "model"), int)
            if len(twice := own[named[own] & (chosen[own] != name)]):
                which = listing(items[j] for j in twice.tolist())
                raise DataError(About("model"), f"item {which} is given two models. Keep one.")
            chosen[own], named[own] = name, True
    chosen[is_binary & np.isin(chosen, ("graded", "gpcm"))] = "2pl"
    chosen[~is_binary & np.isin(chosen, ("2pl", "3pl"))] = "gpcm"
    return chosen.astype(str)


@dataclass(frozen=True)
class ItemParameters:
    """A row of `values` has an item's slope a, and then its intercepts d, or d and logit c.

    θ is standard normal. So under the Rasch model, every slope is the population's SD.
    """

    names: Sequence[Hashable]
    models: Array
    n_categories: Array
    lowest: Array
    values: Array

    @property
    def is_rasch(self) -> bool:
        return bool(self.models[0] == "rasch")

    @property
    def population_sd(self) -> float:
        return float(self.values[0, 0]) if self.is_rasch else 1.0

    @cached_property
    def exists(self) -> Array:
        """Which cells of `values` are parameters. Those are numbered row by row."""
        n_own = self.n_categories + (self.models == "3pl")
        return np.arange(self.values.shape[1]) < n_own[:, None]

    @cached_property
    def numbers(self) -> Array:
        """Each parameter's number; where there is none, the count of all."""
        numbers = np.full(self.values.shape, self.exists.sum())
        numbers[self.exists] = np.arange(self.exists.sum())
        return numbers

    @property
    def free_numbers(self) -> Array:
        """For each parameter, the number of the free one that it is: Rasch slopes are one."""
        numbers = self.numbers.copy()
        if self.is_rasch:
            numbers[:, 0] = 0
        return np.unique(numbers[self.exists], return_inverse=True)[1]

    def fields(self) -> dict[str, Any]:
        """As a result stores them, which names no class."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def with_values(self, values: Array) -> ItemParameters:
        return replace(self, values=values)

    def take(self, items: Array) -> ItemParameters:
        by_item = (self.models, self.n_categories, self.lowest, self.values)
        return ItemParameters([self.names[j] for j in items.tolist()], *(v[items] for v in by_item))

    def in_logits(self) -> ItemParameters:
        """On the scale that is reported, where Rasch slopes are 1."""
        return self.with_values(np.c_[self.values[:, :1] / self.population_sd, self.values[:, 1:]])

    @property
    def is_ordered(self) -> bool:
        """Whether every graded item's intercepts descend, as its probabilities need."""
        must_fall = self.exists[:, 2:] & (self.models == "graded")[:, None]
        return bool((np.diff(self.values[:, 1:])[must_fall] < 0).all())

    def _model(self, kind: type[ItemModel], items: Array) -> ItemModel:
        from scipy.special import expit

        n_steps = self.n_categories[items].max() - 1
        a, d = self.values[items, 0], self.values[items, 1 : n_steps + 1]
        a = np.where(a == 0, _NEARLY_FLAT, a)  # The models take thresholds, which are −d/a.
        used = self.exists[items, 1 : n_steps + 1]
        if kind is Graded:
            return Graded(a, -d / a[:, None], used.astype(float))
        if kind is PartialCredit:
            return PartialCredit(a, np.c_[np.zeros(len(a)), np.where(used, d, LOG_ZERO)])
        guesses = self.models[items] == "3pl"
        c = np.where(guesses, expit(self.values[items, 2]), 0) if guesses.any() else 0 * a
        return ThreeParameter(-d[:, 0] / a, a, c)

    @cached_property
    def bank(self) -> ItemBank:
        is_binary, is_graded = self.n_categories == 2, self.models == "graded"
        kinds: dict[type[ItemModel], Array] = {
            ThreeParameter: is_binary,
            Graded: is_graded,
            PartialCredit: ~is_binary & ~is_graded,
        }
        positions = {kind: np.flatnonzero(own) for kind, own in kinds.items() if own.any()}
        return ItemBank(
            models=tuple(self._model(kind, items) for kind, items in positions.items()),
            positions=tuple(positions.values()),
            names=self.names,
            n_categories=self.n_categories,
            lowest=self.lowest,
        )

    def log_gradients(self, theta: Array) -> Array:
        """(outcome, own parameter, node): the derivatives of log P."""

        def of_model(model: ItemModel) -> Array:
            by_slope = theta[:, None, None] * model.log_derivatives(theta).first
            return np.concatenate([by_slope[..., None], model.by_intercepts(theta)], axis=-1)

        return self.bank.by_outcome(of_model)[:, : self.values.shape[1]]

    def differences(self, function: Callable[[ItemParameters], Array]) -> Array:
        """The derivatives of a function whose every row depends on one item, on a new second axis.

        All items are moved at once, so this takes two calls for each of an item's parameters.
        """
        steps = _DIFFERENCE * np.eye(self.values.shape[1])
        moved = (
            function(self.with_values(self.values + step))
            - function(self.with_values(self.values - step))
            for step in steps
        )
        return np.stack(list(moved), axis=1) / (2 * _DIFFERENCE)

    def as_gradients(self, table: Array) -> Gradients:
        """A table (outcome, own parameter, node), as the kernels take it."""
        unanswered = np.full((1, self.values.shape[1]), self.exists.sum())
        return Gradients(
            np.concatenate([table, np.zeros_like(table[:1])]),
            np.concatenate([self.numbers[self.bank.item_of_outcome], unanswered]),
            *np.nonzero(self.exists),
        )

    def _reported(self) -> tuple[Array, Array]:
        """Each item's a, and then its thresholds b, or b and c; and their Jacobian in `values`."""
        from scipy.special import expit

        width, a = self.values.shape[1], self.in_logits().values[:, :1]
        to_steps = np.tile(np.eye(width), (len(a), 1, 1))
        to_steps[self.models != "graded", 2:] -= np.eye(width, k=-1)[2:]
        found = -(to_steps @ self.values[..., None])[..., 0] / a
        jacobian = -to_steps / a[..., None]
        found[:, 0] = a[:, 0]
        jacobian[:, :, 0] = 0 if self.is_rasch else -found / a
        jacobian[:, 0, 0] = np.nan if self.is_rasch else 1
        if (guesses := self.models == "3pl").any():
            found[guesses, 2] = c = expit(self.values[guesses, 2])
            jacobian[guesses, 2] = (c * (1 - c))[:, None] * np.eye(width)[2]
        return found, jacobian

    def reported(self, covariance: Array) -> tuple[Array, Array]:
        """The parameters as they are reported, and their standard errors by the delta method."""
        estimates, jacobian = self._reported()
        numbers = np.where(self.exists, self.numbers, 0)
        own = covariance[numbers[:, :, None], numbers[:, None, :]]
        jacobian *= self.exists[:, None, :]
        errors = np.sqrt(np.sum((jacobian @ own) * jacobian, axis=-1))
        errors[errors == 0] = np.nan  # A parameter that was held.
        return np.where(self.exists, estimates, np.nan), np.where(self.exists, errors, np.nan)

    def named(self, reported: Array, prefix: str = "") -> dict[str, Array]:
        """The columns a, b, c, b1, b2, …"""
        is_binary = self.n_categories == 2
        padded = np.c_[reported, np.full(len(reported), np.nan)]
        columns = {"a": padded[:, 0]}
        columns |= {
            name: np.where(is_binary, padded[:, i], np.nan) for i, name in enumerate("bc", 1)
        }
        for k in range(1, self.n_categories.max() if not is_binary.all() else 0):
            columns[f"b{k}"] = np.where(is_binary, np.nan, padded[:, k])
        return {prefix + name: values for name, values in columns.items()}


def starting_values(
    names: Sequence[Hashable], models: Array, n_categories: Array, lowest: Array, counts: Array
) -> ItemParameters:
    """Slopes of 1, and intercepts from the `counts` of the outcomes."""
    from scipy.special import logit

    guesses = models == "3pl"
    by_item = np.zeros((len(models), (n_categories + guesses).max()))
    is_category = np.arange(by_item.shape[1]) < n_categories[:, None]
    by_item[is_category] = counts
    at_least = by_item[:, ::-1].cumsum(axis=1)[:, ::-1] / by_item.sum(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        # The logistic curve is this much flatter over a standard normal θ.
        cumulative = 1.18 * logit(at_least)
        adjacent = np.log(by_item / by_item[:, :1])
    is_cumulative = (models == "graded") | (n_categories == 2)
    values = np.where(is_category, np.where(is_cumulative[:, None], cumulative, adjacent), 0.0)
    values[:, 0] = np.where(is_cumulative | (models == "rasch"), 1.0, (n_categories - 1) ** -0.5)
    values[guesses, 2:3] = -1.4
    return ItemParameters(names, models, n_categories, lowest, values)
