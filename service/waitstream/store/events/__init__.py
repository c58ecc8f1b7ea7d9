"""The event log, and the units of the experiments that it feeds."""
