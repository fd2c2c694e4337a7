"""A recipe in a file's header. Version 2 knew two routes by name; version 3 takes any route's settings."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from obppp_plugins._routes.frozen import Stored
from obppp_plugins._surrogate.model import Recipe
from obppp_plugins._truncation import Truncation
from obppp_plugins._types import Floats

_NO_BONDS = {"max_bond": None, "min_singular": 0.0, "tolerance": None}
_METHODS_OF_VERSION_2 = "auto", "paths", "dense", "mps"
_SETTINGS_OF_VERSION_2 = {"dense": set[str](), "mps": set(_NO_BONDS)}


def oldest_version(recipe: Recipe) -> int:
    """Return the oldest version of the format that can hold a recipe."""
    methods = [each.method for each in recipe.stored]
    is_older = (
        recipe.method in _METHODS_OF_VERSION_2
        and not (
            recipe.precision or recipe.rewritten or any(each.price or each.step for each in recipe.stored)
        )
        and recipe.errors is None
        and len(set(methods)) == len(methods)
        and all(set(each.settings) == _SETTINGS_OF_VERSION_2.get(each.method) for each in recipe.stored)
    )
    return 2 if is_older else 3


def written(recipe: Recipe, version: int) -> dict[str, Any]:
    """Return the header's entry, which leaves out the array `at`."""
    truncation = None if recipe.truncation is None else asdict(recipe.truncation)
    common = {"exact": recipe.exact, "method": recipe.method, "truncation": truncation}
    if version > 2:
        stored = [each._asdict() for each in recipe.stored]
        return (
            common
            | {"stored": stored}
            | {name: getattr(recipe, name) for name in ("precision", "errors", "rewritten")}
        )
    by_method = {each.method: each for each in recipe.stored}
    dense, product = (by_method.get(name, Stored(name, (), _NO_BONDS)) for name in ("dense", "mps"))
    return {
        "exactly": dense.observables,
        "matrix_product": product.observables,
        "bonds": product.settings,
    } | common


def read(entry: dict[str, Any], at: Floats | None, version: int) -> Recipe:
    """Return the recipe of a header's entry, unchecked."""
    truncation = None if entry["truncation"] is None else Truncation(**entry["truncation"])
    common = entry["exact"], entry["method"], truncation, at
    if version > 2:
        stored = [Stored(**each | {"observables": tuple(each["observables"])}) for each in entry["stored"]]
        errors = None if entry["errors"] is None else tuple(map(float, entry["errors"]))
        return Recipe(tuple(stored), *common, entry["precision"], errors, entry["rewritten"])
    stored = [
        Stored("dense", tuple(entry["exactly"]), {}),
        Stored("mps", tuple(entry["matrix_product"]), _NO_BONDS | entry["bonds"]),
    ]
    return Recipe(tuple(each for each in stored if each.observables), *common)
