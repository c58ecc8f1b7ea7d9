"""The crash test at length. It fails if any acknowledged row is lost or counted twice.

python -m benchmarks.kills [sqlite] [postgresql] [KILLS]
"""

import sys

from benchmarks._serving import backends, new_database
from tests.crash.kills import kill_repeatedly


def report_progress(number: int) -> None:
    if number % 50 == 0:
        print(f"{number} kills", flush=True)


if __name__ == "__main__":
    kills = next((int(word) for word in sys.argv[1:] if word.isdigit()), 500)
    for backend in backends():
        with new_database(backend) as url:
            events = kill_repeatedly(url, kills, report_progress)
        print(f"{backend}: {kills} kills, and no row lost or counted twice. {events}", flush=True)
