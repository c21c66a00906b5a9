"""What to do about each kind of alert and of caution. docs/runbook.md has it in full."""

_ASK_SENDER = (
    "Ask the sender. List planned days under closed_days or slow_days, a territory with a new name "
    "under alias, and one that has left the feed under exclusions."
)
_ASK_IF_REAL = "Ask whether the cases are real. If not, list the report day under exclusions."
_ASK_WHAT_CHANGED = "Ask what changed. Raise max_delay if many cases are late."
_CHECK_REMOVAL = "Check that the cases were meant to go."
_LOAD_EARLIER = (
    "Load earlier files, if there are any. In a new outbreak, set delay_mean and delay_sd."
)

ADVICE = {
    "blocked": "Have the file sent again, which is then published by itself. If it is right, "
    "accept it or change the feed's plan, and run the day.",
    "failed": "Read the log of that step, put right what it names, and run the day.",
    "overdue": "See whether the run still waits for its file, and if so ask the sender. If there "
    "is no run, unpause the DAG.",
    "fallbacks": "See which territories below, and look in the report for a backlog or a change in "
    "delays. If they are always the smallest, use a coarser level.",
    "declared": "Nothing: the config gave notice of these days.",
    **dict.fromkeys(("outage", "slowdown", "no_delivery", "stopped"), _ASK_SENDER),
    **dict.fromkeys(("backlog", "undated_backlog"), _ASK_IF_REAL),
    **dict.fromkeys(("longer_delays", "shorter_delays"), _ASK_WHAT_CHANGED),
    **dict.fromkeys(("removal", "revisions"), _CHECK_REMOVAL),
    **dict.fromkeys(("short_series", "cut_start"), _LOAD_EARLIER),
}
