"""The crash test at length. It fails if any acknowledged row is lost or counted twice.

python -m benchmarks.kills [sqlite] [postgresql] [events] [KILLS]

With `events` it kills replicas while they store, replace and delete events, score units and
revise experiments, a third of the times in each. SIGUSR1 then ends the kills early.
"""

import signal
import sys
import threading

from benchmarks._serving import backends, new_database
from tests.crash.event_kills import kill_while_feeding
from tests.crash.kills import kill_repeatedly

enough = threading.Event()


def report_progress(number: int) -> bool:
    if number % 20 == 0:
        print(f"{number} kills", flush=True)
    return enough.is_set()


if __name__ == "__main__":
    kills = next((int(word) for word in sys.argv[1:] if word.isdigit()), 500)
    signal.signal(signal.SIGUSR1, lambda *_: enough.set())
    kill = kill_while_feeding if "events" in sys.argv else kill_repeatedly
    for backend in backends():
        with new_database(backend) as url:
            events = kill(url, kills, report_progress)
        print(f"{backend}: nothing was lost or counted twice. {events}", flush=True)
