"""Schedules."""

from collections.abc import Mapping
from typing import Any

from ._calls import json_call
from ._drivers import Pages
from ._flows import Flow
from ._resource import Driver, Resource, listing, operation
from .results import Profile, ScheduleItem


class Schedules(Resource[Driver]):
    @listing
    def list(self) -> Pages[ScheduleItem]:
        """The kinds of schedule. The first is the default."""
        return self._pages("/v1/schedules", ScheduleItem)

    @operation
    def profile(self, schedule: Mapping[str, Any], x: Any, *, alpha: float = 0.05) -> Flow[Profile]:
        """The log of the e-value that a schedule gives at each running max in `x`."""
        body = {"schedule": schedule, "x": x, "alpha": alpha}
        return self._result(json_call("POST", "/v1/schedules/profile", body), Profile)
