"""Replay past days, nowcast each from what was known then, and score the methods."""
