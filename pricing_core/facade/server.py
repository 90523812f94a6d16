"""What the server needs before any page runs. It imports no numerical library."""

from pricing_core.resources import ROOT
from pricing_core.serving import (
    COOKIE,
    MODE,
    SIGN_IN,
    is_loopback,
    sign_in_settings,
    signed_in_name,
)
