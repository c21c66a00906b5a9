"""A release's tables in the forms that other people's tools expect."""
