"""Non-life insurance pricing: from a portfolio, through GAMs, to a GLM tariff.

The names in `__all__` are the public interface. The modules below are internal.
"""

from pricing_core.errors import InputError, PricingWarning
from pricing_core.pipeline import Result, fit
from pricing_core.portfolio.demo import demo
from pricing_core.spec import Spec
from pricing_core.tariff.tariff import Tariff

__all__ = ["InputError", "PricingWarning", "Result", "Spec", "Tariff", "demo", "fit"]
