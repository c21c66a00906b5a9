"""From a source to the raw archive, with a verdict on each delivery."""
