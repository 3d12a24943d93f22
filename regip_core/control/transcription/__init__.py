"""A statement as a nonlinear program."""

from .segment import Segment
from .whole import Transcription

__all__ = ["Segment", "Transcription"]
