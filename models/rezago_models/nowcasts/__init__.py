"""The nowcasting methods. Each turns the triangles of one territory into an `Estimate`."""
