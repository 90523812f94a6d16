"""For the Check pages: validation and portfolio risk."""

from pricing_core.analysis import risk
from pricing_core.runs.health import Finding, health
from pricing_core.validation import explain, lift
from pricing_core.validation.bootstrap import NEAR, Bootstrap, bootstrap
from pricing_core.validation.compared import TITLES
from pricing_core.validation.evidence import Evidence
from pricing_core.validation.explain import grid_of
from pricing_core.validation.holdout import Part, Validation, validate
from pricing_core.validation.metrics import minimax
from pricing_core.validation.periods import relativities_by_period, stability
from pricing_core.validation.sums import validate_covers
from pricing_core.validation.verdict import IN_SENTENCE
