"""The surrogate's file. docs/surrogate.md describes the format; released versions must stay readable."""

from __future__ import annotations

import hashlib
import json
import math
import os
import secrets
import struct
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from obppp_plugins._ir.actions import Action
from obppp_plugins._ir.angles import Affine, Expressions
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._ir.states import SparseState
from obppp_plugins._noise import PauliNoise
from obppp_plugins._routes.tape.tape import Tape
from obppp_plugins._surrogate import recipe_formats
from obppp_plugins._surrogate.model import Model, Source
from obppp_plugins._surrogate.validation import check_model
from obppp_plugins._types import Array

VERSION = 3
_FUNCTIONS_OF_VERSION_1 = 14
_MAGIC = b"\x89OBPPP\r\n"
_PREFIX = struct.Struct("<8sQQ")  # magic, version, length of the header
_DIGEST_BYTES = 32
_TYPES = ("<i4", "<i8", "<f8", "<c16", "|u1")
_CIRCUIT_ARRAYS = ("action", "qubit_start", "qubits", "layer")


def encode(model: Model) -> list[Any]:
    """Return the buffers that make up a model's file, in the oldest version that can hold it."""
    version = _version_for(model)
    arrays: dict[str, Array] = {"expressions.function": model.expressions.function}
    groups: dict[str, Any] = {
        "tape": model.tape,
        "angles": model.angles,
        "expressions": model.expressions.arguments,
    }
    header: dict[str, Any] = {
        "parameters": model.parameters,
        "shape": model.shape,
        "noise": model.noise and [model.noise.px, model.noise.py, model.noise.pz],
        "any_rates": model.any_rates,
        "complete_to": model.complete_to,
        "source": None,
    }
    if model.source:
        circuit = model.source.circuit
        header["source"] = {
            "num_qubits": circuit.num_qubits,
            "num_layers": circuit.num_layers,
            "actions": [[each.kind, each.reads, each.changes, each.table] for each in circuit.actions],
            "observables": [
                [each.words, each.coefficients, each.constant] for each in model.source.observables
            ],
        }
        if version > 1:
            header["source"]["num_ancillas"] = circuit.num_ancillas
        arrays |= {f"circuit.{name}": getattr(circuit, name) for name in _CIRCUIT_ARRAYS}
        groups |= {"circuit": circuit.angle} | ({"state": circuit.state} if circuit.state else {})
    if model.recipe:
        header["recipe"] = recipe_formats.written(model.recipe, version)
        if model.recipe.at is not None:
            arrays["recipe.at"] = model.recipe.at
    arrays |= {
        f"{name}.{field.name}": getattr(group, field.name)
        for name, group in groups.items()
        for field in fields(group)
    }
    arrays = {
        name: np.ascontiguousarray(array, array.dtype.newbyteorder("<")) for name, array in arrays.items()
    }
    header["arrays"] = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
    text = json.dumps(header, default=lambda number: number.item()).encode()

    buffers: list[Any] = [_PREFIX.pack(_MAGIC, version, len(text)), text]
    buffers += [array.reshape(-1).data for array in arrays.values()]
    digest = hashlib.sha256()
    for buffer in buffers:
        digest.update(buffer)
    return [*buffers, digest.digest()]


def _version_for(model: Model) -> int:
    circuit = model.source.circuit if model.source else None
    newer_circuit = circuit and (circuit.num_ancillas or (circuit.layer >= circuit.num_layers).any())
    newer_functions = (model.expressions.function >= _FUNCTIONS_OF_VERSION_1).any()
    if model.recipe:
        return recipe_formats.oldest_version(model.recipe)
    return 2 if newer_circuit or newer_functions else 1


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model beside its destination, and then move it into place."""
    destination = Path(path).resolve()
    temporary = destination.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("xb") as stream:
            stream.writelines(encode(model))
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(destination)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        temporary.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model. A file of another kind is not read beyond its first bytes."""
    with open(path, "rb") as stream:
        start = stream.read(len(_MAGIC))
        return decode(start + stream.read() if start == _MAGIC else start, os.fspath(path))


def decode(data: bytes, name: str) -> Model:
    """Return the model in a file's bytes, and check every index in it before any kernel sees one."""
    if not data.startswith(_MAGIC):
        raise ValueError(f"{name} is not a surrogate file.")
    _, version, length = _PREFIX.unpack(data[: _PREFIX.size].ljust(_PREFIX.size, b"\0"))
    if version > VERSION:
        raise ValueError(
            f"{name} has format version {version}, and this release reads up to version {VERSION}. "
            "Open it with a newer release; if there is none, it is damaged."
        )
    sealed = memoryview(data)[:-_DIGEST_BYTES]
    body = sealed[_PREFIX.size :]
    try:
        if not version or hashlib.sha256(sealed).digest() != data[-_DIGEST_BYTES:]:
            raise ValueError("its checksum does not match")
        header = json.loads(bytes(body[:length]))
        model = _model(header, _arrays(header["arrays"], body[length:]), version)
        check_model(model)
        if _version_for(model) > version:
            raise ValueError(f"it holds more than version {version} can")
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        raise ValueError(f"{name} is a damaged surrogate file: {error}.") from None
    if model.source and model.source.circuit.num_qubits > len(data):
        model = replace(model, source=_without_idle_qubits(model.source))
    return model


def _without_idle_qubits(source: Source) -> Source:
    """Renumber the qubits. Routes hold something for each, so the width must be backed by the file's size."""
    circuit = source.circuit
    read = [qubit for each in source.observables for word in each.words for qubit, _ in word]
    used = np.union1d(circuit.qubits, np.array(read, np.int64))
    number = {qubit: place for place, qubit in enumerate(used.tolist())}
    observables = tuple(
        replace(each, words=tuple(tuple((number[q], letter) for q, letter in word) for word in each.words))
        for each in source.observables
    )
    ancillas = int(np.count_nonzero(used >= circuit.num_system_qubits))
    qubits = np.searchsorted(used, circuit.qubits).astype(np.int64)
    return Source(replace(circuit, num_qubits=len(used), num_ancillas=ancillas, qubits=qubits), observables)


def _arrays(listing: Any, data: memoryview) -> dict[str, Array]:
    arrays, offset = {}, 0
    for name, kind, shape in listing:
        if kind not in _TYPES or not all(type(size) is int and size >= 0 for size in shape):
            raise ValueError(f"the array {name} has an unknown type or shape")
        array = np.frombuffer(data, kind, math.prod(shape), offset).reshape(shape)
        arrays[name], offset = array.astype(array.dtype.newbyteorder("=")), offset + array.nbytes
    if offset != len(data):
        raise ValueError("its arrays do not fill it")
    return arrays


def _model(header: dict[str, Any], arrays: dict[str, Array], version: int) -> Model:
    def group(name: str, kind: Any) -> Any:
        return kind(*(arrays[f"{name}.{field.name}"] for field in fields(kind)))

    parameters = tuple(header["parameters"])
    expressions = Expressions(len(parameters), arrays["expressions.function"], group("expressions", Affine))
    source = None
    if (stored := header["source"]) is not None:
        action, qubit_start, qubits, layer = (arrays[f"circuit.{name}"] for name in _CIRCUIT_ARRAYS)
        circuit = LayeredCircuit(
            stored["num_qubits"],
            stored["num_layers"],
            tuple(
                Action(kind, tuple(reads), tuple(changes), tuple(map(float, table)))
                for kind, reads, changes, table in stored["actions"]
            ),
            action,
            qubit_start,
            qubits,
            layer,
            group("circuit", Affine),
            expressions,
            group("state", SparseState) if "state.bits" in arrays else None,
            stored.get("num_ancillas", 0),
        )
        observables = tuple(
            Observable(
                tuple(tuple((qubit, letter) for qubit, letter in word) for word in words),
                tuple(map(float, coefficients)),
                float(constant),
            )
            for words, coefficients, constant in stored["observables"]
        )
        source = Source(circuit, observables)
    recipe = None
    if (stored := header.get("recipe")) is not None:
        recipe = recipe_formats.read(stored, arrays.get("recipe.at"), version)
    noise = None if header["noise"] is None else PauliNoise(*header["noise"])
    return Model(
        parameters, tuple(header["shape"]), expressions, group("angles", Affine), group("tape", Tape), noise,
        header["any_rates"], header["complete_to"], source, recipe,
    )  # fmt: skip
