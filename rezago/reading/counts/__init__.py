"""From a table's rows to dated counts by territory, with each case counted once."""
