"""Share a territory's realizations among its groups. docs/methods/groups.md has the method."""
