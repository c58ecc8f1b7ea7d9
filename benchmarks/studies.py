"""The time and memory of the numbers of `paper`, beside a plain numpy version of them.

Each run has a fresh process. Its time includes the imports and the start of any workers. The last
is a whole job on a running server: from its submission until every figure has been fetched.
"""

import json
import os
import resource
import subprocess
import sys
import time

TIME_TARGET = 0.4
JOB_TIME_TARGET = 0.5
MEMORY_TARGET_MB = 1000


def plain():
    from benchmarks._plain_paper import paper

    paper(seed=1)
    return 0


def ours(workers=None, times_the_paths=1):
    from waitstream.studies.executors import default_workers, open_executor
    from waitstream.studies.results import all_passed
    from waitstream.studies.runner import prepare, run

    params = {
        study.name: {"paths": study.paths * times_the_paths}
        for study in prepare("paper")
        if hasattr(study, "paths")
    }
    with open_executor(workers=workers) as executor:
        if not all_passed(run("paper", 1, params, executor)):
            sys.exit("a check failed")
        return 0 if executor is None else workers or default_workers()


def whole_job():
    """Its seconds."""
    from benchmarks._serving import waitstream_server

    with waitstream_server("sqlite") as server, server.client() as client:
        start = time.perf_counter()
        job = client.post("/v1/simulations", json={"study": "paper"}).raise_for_status().json()
        while not job["finished_at"]:
            time.sleep(0.1)
            job = client.get(f"/v1/simulations/{job['id']}").json()
        if not job["passed"]:
            sys.exit(f"the job failed: {job['error']}")
        for result in job["results"].values():
            for path in result["figures"]:
                client.get(path).raise_for_status()
                client.get(path.replace(".svg", ".png")).raise_for_status()
        return time.perf_counter() - start


RUNS = {
    "plain numpy": plain,
    "paper": ours,
    "paper, one process": lambda: ours(workers=1),
    "paper, 10 × the paths": lambda: ours(times_the_paths=10),
}


def measure(name):
    start = time.perf_counter()
    workers = RUNS[name]()
    seconds = time.perf_counter() - start
    own, children = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    cpu = sum(usage.ru_utime + usage.ru_stime for usage in (own, children))
    # As if every worker reached the largest one's peak at once.
    peak = own.ru_maxrss + workers * children.ru_maxrss
    print(json.dumps([seconds, cpu, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)]))


def main():
    one_thread = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    print(f"{'':24}{'seconds':>9}{'CPU':>8}{'peak MB':>9}{'of plain':>10}  target")
    baseline = None
    for name in RUNS:
        command = [sys.executable, "-m", "benchmarks.studies", name]
        seconds, cpu, peak = json.loads(subprocess.check_output(command, env=one_thread))
        baseline = baseline or seconds
        ratio, verdicts = seconds / baseline, []
        if name == "paper":
            verdicts.append((f"time ≤ {TIME_TARGET}", ratio <= TIME_TARGET))
        if name != "plain numpy":
            verdicts.append((f"memory ≤ {MEMORY_TARGET_MB} MB", peak <= MEMORY_TARGET_MB))
        targets = ", ".join(f"{text}: {'met' if met else 'MISSED'}" for text, met in verdicts)
        print(f"{name:24}{seconds:9.1f}{cpu:8.1f}{peak:9.0f}{ratio:10.2f}  {targets}", flush=True)
    seconds = whole_job()
    met = "met" if (ratio := seconds / baseline) <= JOB_TIME_TARGET else "MISSED"
    print(f"{'paper, as a job':24}{seconds:9.1f}{ratio:27.2f}  time ≤ {JOB_TIME_TARGET}: {met}")


if __name__ == "__main__":
    measure(sys.argv[1]) if len(sys.argv) > 1 else main()
