"""The reference engine: pyGAM fits the GAMs, and statsmodels the GLMs.

Only the coefficients and a GLM's covariance are theirs. Likelihoods and dispersions are computed
as for the native engine, so that the two can be compared.
"""
