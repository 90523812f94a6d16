"""For the Data pages: files, checks and observed experience."""

from pricing_core.analysis import laws, observed, screening
from pricing_core.analysis.groups import quantile_bands
from pricing_core.geography.boundaries import parse_boundaries
from pricing_core.portfolio import demo_panel
from pricing_core.portfolio.cells import UNKNOWN
from pricing_core.portfolio.covers import covers_in_claims, covers_in_columns
from pricing_core.portfolio.demo_review import review_demo
from pricing_core.portfolio.periods import has_years, period_column
from pricing_core.portfolio.problems import CHECKS, CheckError, Problem
from pricing_core.portfolio.reading.files import parse_table
from pricing_core.portfolio.roles import CLAIM_ROLES, guess_roles
from pricing_core.portfolio.showcase import showcase
from pricing_core.portfolio.table import Table
from pricing_core.portfolio.triangles import triangles_in, with_triangles
from pricing_core.runs.files import File
from pricing_core.runs.inputs import Inputs, Manifest, current_file, restored_companions
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.preparation import preview
