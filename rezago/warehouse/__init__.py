"""DuckDB: what each delivery said, kept so that any past day can be replayed."""
