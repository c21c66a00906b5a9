"""Infected people from hospital counts (Olza 2021)."""

from rezago_models.hospital.fitting import Infected, infected
from rezago_models.hospital.forms import Admission

__all__ = ["Admission", "Infected", "infected"]
