"""`python -m pricing_core` is the `tariff` command."""

from pricing_core.cli import main

main()
