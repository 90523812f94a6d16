"""Errors, their wording, progress and memory, for every page."""

from pricing_core.errors import InputError, UnsettledError, UnsoundError, count_of, listing
from pricing_core.memo import Memo
from pricing_core.parallel import HEAVY_JOBS, Progress, quiet
