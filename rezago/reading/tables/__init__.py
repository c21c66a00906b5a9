"""From a grid of text to a table: its header, its rows of data, and what each column means."""
