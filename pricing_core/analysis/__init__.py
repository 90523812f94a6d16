"""Tables that describe a portfolio and compare its models."""
