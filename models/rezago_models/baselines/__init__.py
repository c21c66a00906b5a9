"""What is usual for the time of year, learned from past years."""
