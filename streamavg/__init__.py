"""Averages and totals with exact GUM uncertainty.

What this module lists is the public Python interface. Each name is imported when it is first used, so that
the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamavg.api import compute as compute
    from streamavg.api import query as query
    from streamavg.core.sampling.trapezoid import Integral as Integral
    from streamavg.errors import InputError as InputError
    from streamavg.errors import StreamavgError as StreamavgError
    from streamavg.model.loader import load_model as load_model
    from streamavg.notebook.average import Average as Average
    from streamavg.notebook.average import AverageSeries as AverageSeries
    from streamavg.notebook.average import correlation as correlation
    from streamavg.notebook.average import covariance as covariance
    from streamavg.notebook.average import join as join
    from streamavg.notebook.integrating import integrate as integrate
    from streamavg.notebook.making import constant as constant
    from streamavg.notebook.making import from_samples as from_samples
    from streamavg.notebook.making import function as function
    from streamavg.notebook.making import stated as stated
    from streamavg.notebook.saving import dumps as dumps
    from streamavg.notebook.saving import load as load
    from streamavg.notebook.saving import loads as loads
    from streamavg.notebook.saving import save as save

_PUBLIC = {
    "api": ("compute", "query"),
    "core.sampling.trapezoid": ("Integral",),
    "errors": ("InputError", "StreamavgError"),
    "model.loader": ("load_model",),
    "notebook.average": ("Average", "AverageSeries", "correlation", "covariance", "join"),
    "notebook.integrating": ("integrate",),
    "notebook.making": ("constant", "from_samples", "function", "stated"),
    "notebook.saving": ("dumps", "load", "loads", "save"),
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamavg' has no attribute {name!r}")
    return getattr(import_module(f"streamavg.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
