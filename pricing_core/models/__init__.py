"""Families, spline bases and the penalised solver behind both GAM and GLM."""
