"""Saved metrics."""

from collections.abc import Mapping
from typing import Any

from ._calls import Call, json_call, segment
from ._drivers import Pages
from ._flows import Flow
from ._resource import Driver, Resource, listing, operation
from .results import MetricPreview, SavedMetric


class SavedMetrics(Resource[Driver]):
    """Metrics that an experiment takes with `{"use": NAME}`."""

    @operation
    def put(self, name: str, definition: Mapping[str, Any]) -> Flow[SavedMetric]:
        """Save a metric with its `fields`. Experiments that use it already keep their copies."""
        return self._result(json_call("PUT", _path(name), definition), SavedMetric)

    @operation
    def get(self, name: str) -> Flow[SavedMetric]:
        return self._result(Call("GET", _path(name)), SavedMetric)

    @listing
    def list(self, *, page_size: int = 100) -> Pages[SavedMetric]:
        return self._pages("/v1/metrics", SavedMetric, limit=page_size)

    @operation
    def delete(self, name: str) -> Flow[None]:
        yield from self._send(Call("DELETE", _path(name)))

    @operation
    def preview(self, request: Mapping[str, Any]) -> Flow[MetricPreview]:
        """A definition's, or a `use`'s, mean, spread and daily units over recent events."""
        return self._result(json_call("POST", "/v1/metrics/preview", request), MetricPreview)


def _path(name: str) -> str:
    return f"/v1/metrics/{segment(name)}"
