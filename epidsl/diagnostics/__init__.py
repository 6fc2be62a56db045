"""Errors and warnings, each with a code, a place and a hint."""

from epidsl.diagnostics.codes import Code
from epidsl.diagnostics.report import (
    Diagnostic,
    ModelError,
    ModelWarning,
    Place,
    Report,
    Source,
    error,
    listing,
    printable,
    suggest,
)
from epidsl.diagnostics.warning import warn

__all__ = [
    "Code",
    "Diagnostic",
    "ModelError",
    "ModelWarning",
    "Place",
    "Report",
    "Source",
    "error",
    "listing",
    "printable",
    "suggest",
    "warn",
]
