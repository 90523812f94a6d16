"""Non-life insurance pricing: from a portfolio, through GAMs, to a GLM tariff.

The names in `__all__` are the public interface. The modules below are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pricing_core.errors import InputError, PricingWarning

if TYPE_CHECKING:
    from pricing_core.library import Result, credibility, fit
    from pricing_core.portfolio.demo import demo
    from pricing_core.portfolio.reading.database import Database
    from pricing_core.spec import Spec
    from pricing_core.tariff.tariff import Tariff
else:
    # The numerical libraries take seconds to import, which `tariff app` would spend twice.
    _HOMES = {
        "Database": "portfolio.reading.database",
        "Result": "library",
        "fit": "library",
        "credibility": "library",
        "demo": "portfolio.demo",
        "Spec": "spec",
        "Tariff": "tariff.tariff",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "Database",
    "InputError",
    "PricingWarning",
    "Result",
    "Spec",
    "Tariff",
    "credibility",
    "demo",
    "fit",
]
