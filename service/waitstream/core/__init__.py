"""The mathematics: no I/O, no clock, no database."""
