"""From raw events to one final row for each unit: windows, linking and the order of release.

Like `core`, it has no I/O, clock or database. Times are whole microseconds since 1970, in UTC.
"""
