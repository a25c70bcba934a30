"""A digest of what a diagram or a function is made of, which is the same in every process."""

from __future__ import annotations

import dataclasses
import dis
import enum
import hashlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from blocks import Block, LoopblocksError, Source
from blocks.algebra import foreign
from blocks.engine.wiring import Nested

_LIBRARIES = {"blocks", "plants", "scenarios", *sys.stdlib_module_names}
_DEEPEST = 60


def fingerprint(value: Any) -> str:
    """Return a digest of a value. A user's function counts by its code and by the values that it uses."""
    return hashlib.sha256(_text(value, [], {}).encode()).hexdigest()[:32]


def _text(value: Any, around: list[int], known: dict[int, tuple[Any, str]]) -> str:
    """Return text that identifies a value. `around` has the values that it lies within."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if value is None or isinstance(value, int | float | complex | str | bytes | range | enum.Enum):
        return ascii(value)
    if id(value) in around or len(around) > _DEEPEST:
        return "..."
    if id(value) not in known:  # The value is kept, so that no other takes its id.
        inner = [*around, id(value)]
        texts = [_text(part, inner, known) for part in _parts(value)]
        texts = sorted(texts) if isinstance(value, set | frozenset) else texts
        known[id(value)] = value, hashlib.sha256(",".join(texts).encode()).hexdigest()
    return known[id(value)][1]


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, np.ndarray):
        yield value.shape
        yield from value.flat if value.dtype == object else (value.dtype.str, _digest(value))
    elif isinstance(value, list | tuple | set | frozenset):
        yield from value
    elif isinstance(value, Mapping):
        yield from sorted(value.items(), key=lambda item: _text(item[0], [], {}))
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
    elif isinstance(value, FunctionType | type):
        yield from _definition(value)
    elif isinstance(value, partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, Nested):
        yield from (value.wiring, value.inputs, value.outputs)
    elif isinstance(value, Block):
        yield from (type(value), vars(value).get("_maker"), vars(value).get("_arguments"))
        yield value.width if isinstance(value, Source) else None
    elif dataclasses.is_dataclass(value):
        yield from (getattr(value, field.name) for field in dataclasses.fields(value))
    else:
        yield from _other(value)


def _digest(array: np.ndarray) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(array).tobytes()).digest()


def _definition(value: FunctionType | type) -> Iterator[Any]:
    module = value.__module__ or ""
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    installed = module.partition(".")[0] in _LIBRARIES or "-packages" in file
    if installed and module != "__main__" and "<" not in value.__qualname__:
        yield value.__qualname__
    elif isinstance(value, type):
        yield value.__bases__
        yield {n: v for n, v in vars(value).items() if isinstance(v, FunctionType) or not n.startswith("__")}
    else:
        yield from (value.__code__, value.__defaults__, value.__kwdefaults__)
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # The variable has no value yet.
                yield cell.cell_contents
        yield {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}


def _names(code: CodeType) -> set[str]:
    """Return the global names that code reads."""
    own = {step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    return own.union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def _other(value: Any) -> Iterator[Any]:
    """Yield the parts of an object of any other class."""
    kind = type(value)
    if kind.__module__.startswith(("control.", "scipy.signal")):
        with suppress(LoopblocksError):  # Such systems carry names that count up in each process.
            if (system := foreign.read(value)) is not None:
                yield system
                return
    yield kind
    if isinstance(value, staticmethod | classmethod | property | cached_property):
        yield [getattr(value, name, None) for name in ("__func__", "fget", "func")]
    elif isinstance(name := getattr(value, "__name__", None), str):
        yield from (name, getattr(value, "__wrapped__", None))
    else:
        with suppress(Exception):  # An open file or a lock counts by its class alone.
            reduced = value.__reduce_ex__(4)
            yield [list(part) if isinstance(part, Iterator) else part for part in reduced[1:]]
