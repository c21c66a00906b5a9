"""From what was delivered to the cases known on a day, with a ledger that accounts for them all."""
