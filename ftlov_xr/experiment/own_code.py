"""What can be told from the code of a user's solver. None of that code is ever stored."""

import dis
import hashlib
import inspect
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType, FunctionType
from typing import Any

import numpy as np
from pydantic import BaseModel


@cache
def reads_stream(solve: Callable[..., Any]) -> bool:
    """Whether `solve(self, experiment, stream)` uses its last argument. In doubt it does."""
    code = getattr(inspect.unwrap(solve), "__code__", None)
    if code is None or code.co_argcount < 3:
        return True
    stream = code.co_varnames[2]
    for instruction in dis.get_instructions(code):
        # One instruction may name two variables.
        names = instruction.argval if isinstance(instruction.argval, tuple) else (instruction.argval,)
        if stream in names and any(word in instruction.opname for word in ("FAST", "DEREF", "CLOSURE")):
            return True
    return False


def code_revision(cls: type[BaseModel], base: type) -> int:
    """A number that changes with the methods of `cls`, and with the functions and constants that they name."""
    parts: list[str] = []
    seen: set[int] = set()
    for owner in cls.__mro__[: cls.__mro__.index(base)]:
        for name, member in sorted(vars(owner).items()):
            if not name.startswith(("__", "model_", "_abc")):
                parts += [name, *_describe(member, _package(owner), seen)]
    parts += [f"{name}={field.default!r}" for name, field in cls.model_fields.items()]
    # 28 bits, kept clear of the small numbers that count corrections.
    return 2**28 + int(hashlib.sha256("\n".join(parts).encode()).hexdigest()[:7], 16)


def _package(owner: Any) -> str:
    return str(getattr(owner, "__module__", "")).partition(".")[0]


def _describe(value: Any, package: str, seen: set[int]) -> Iterator[str]:
    for wrapped in ("py_func", "__wrapped__", "fget"):
        if callable(value) or isinstance(value, classmethod | property):
            value = getattr(value, wrapped, value)
    if isinstance(value, bool | int | float | complex | str | bytes | np.generic | None):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, tuple | list | dict):
        for item in value.items() if isinstance(value, dict) else value:
            yield from _describe(item, package, seen)
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names}"
        yield from _describe(value.co_consts, package, seen)
    elif isinstance(value, FunctionType | type) and _package(value) == package and id(value) not in seen:
        seen.add(id(value))
        yield from _describe(_contents(value), package, seen)


def _contents(owner: FunctionType | type) -> list[Any]:
    if isinstance(owner, type):
        return [member for member in vars(owner).values() if isinstance(member, FunctionType)]
    names = sorted(_names(owner.__code__))
    named = [owner.__globals__.get(name) for name in names]
    named += [cell.cell_contents for cell in owner.__closure__ or ()]
    # A list that the code appends to is a log, not a constant.
    constants = [value for value in named if not (isinstance(value, list) and "append" in names)]
    return [owner.__code__, owner.__defaults__, owner.__kwdefaults__, *constants]


def _names(code: CodeType) -> set[str]:
    inner = [_names(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    return set(code.co_names).union(*inner)
