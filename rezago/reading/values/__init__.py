"""From the text of cells to names, dates and numbers."""
