"""Can this configuration be trusted on this metric, and how long will it take?"""

from waitstream.studies.calibration.study import Calibration

__all__ = ["Calibration"]
