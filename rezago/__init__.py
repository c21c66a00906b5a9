"""Case series corrected for reporting delay."""
