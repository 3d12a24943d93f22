"""The regularized interior point method, on a model in standard form."""
