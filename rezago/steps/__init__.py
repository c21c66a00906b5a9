"""The steps from known cases to a release, as the DAG, `rezago run` and `rezago nowcast` take them.

Each reads and writes a run's work folder, and skips what is already there.
"""
