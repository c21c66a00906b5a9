"""Find where reporting broke, and mend the triangle before any method sees it.

An outage lowers a report period's cases at every delay at once, also for event periods whose size
is already known. A true fall lowers only the fresh ones, and gradually. So each run of report
periods is held to what was expected just before it. docs/methods/disruptions.md has the whole.
"""
