"""The spec, its sections and its terms."""

from pricing_core.spec import (
    DATA_SECTIONS,
    READERS_SECTIONS,
    Spec,
    claims_reading,
    cover_of,
    model_sections,
    with_covers,
)
from pricing_core.spec.commercial import Change
from pricing_core.spec.covers import OF_THE_POLICY, CoverSpec
from pricing_core.spec.data import Checks, ClaimsSpec, Reading
from pricing_core.spec.experience import CredibilitySpec, ExperienceSpec
from pricing_core.spec.labels import Labels
from pricing_core.spec.models import (
    MAX_ZONES,
    ClassSpec,
    LossSpec,
    ModelSpec,
    SeveritySpec,
    class_spec,
)
from pricing_core.spec.review import DevelopmentSpec, ReviewSpec, TrendSpec
from pricing_core.spec.validation import Challenger, ValidationSpec
from pricing_core.terms import Kind, Term, parse_terms
