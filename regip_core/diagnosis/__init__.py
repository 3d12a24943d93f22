"""Why a run ended as it did, in the model's own names. Nothing here changes the solver."""

from .report import Diagnosis, Finding, Names

__all__ = ["Diagnosis", "Finding", "Names"]
