"""Why a finished run has doubtful fits, found out with no truth."""
