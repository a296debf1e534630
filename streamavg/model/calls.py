"""Checks the calls of public functions, so that a wrong one raises InputError and not a bare TypeError."""

import functools
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar

from streamavg.errors import ArgumentError, did_you_mean

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


def checks_arguments(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Makes an unknown or missing argument of a public function an InputError, like any other wrong call."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def checked(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> _Result:
        try:
            signature.bind(*arguments, **keywords)
        except TypeError as error:
            unknown = [key for key in keywords if key not in signature.parameters]
            is_misspelt = unknown and "unexpected" in str(error)
            mend = f"; {did_you_mean(unknown[0], signature.parameters)}" if is_misspelt else ""
            raise ArgumentError(f"{function.__name__}: {error}{mend}") from None
        return function(*arguments, **keywords)

    return checked


def path_of(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError(f"a path is text or a Path, not a {type(path).__name__}")
    return Path(path)
