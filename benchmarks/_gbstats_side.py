"""Runs in gbstats' own environment, for `_gbstats.py`."""

import json
import sys
import time


def main():
    from gbstats.frequentist.tests import SequentialConfig, SequentialTwoSidedTTest
    from gbstats.models.statistics import SampleMeanStatistic

    request = json.load(sys.stdin)
    config = SequentialConfig(**request["config"])
    started = time.process_time()
    p_values = []
    for arms in request["totals"]:
        control, treatment = (SampleMeanStatistic(int(n), y, yy) for n, y, yy in arms)
        p_values.append(
            SequentialTwoSidedTTest(control, treatment, config).compute_result().p_value
        )
    json.dump([p_values, time.process_time() - started], sys.stdout)


if __name__ == "__main__":
    main()
