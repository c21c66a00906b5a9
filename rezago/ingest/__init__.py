"""From a source to the raw archive, through validation, into the warehouse."""
