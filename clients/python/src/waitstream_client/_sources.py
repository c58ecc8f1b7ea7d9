"""The server's warehouses."""

from collections.abc import Mapping
from typing import Any

from ._calls import Call, json_call, segment
from ._flows import Flow
from ._resource import Driver, Resource, operation
from .results import EventNames, SourceList, TableList


class Sources(Resource[Driver]):
    """The warehouses that the server was started with."""

    @operation
    def list(self) -> Flow[SourceList]:
        return self._result(Call("GET", "/v1/sources"), SourceList)

    @operation
    def tables(self, name: str) -> Flow[TableList]:
        """Its tables and views, with their columns."""
        return self._result(Call("GET", f"/v1/sources/{segment(name)}/tables"), TableList)

    @operation
    def names(self, name: str, tables: Mapping[str, Any]) -> Flow[EventNames]:
        """The events, experiments and arms that some of its tables have had lately."""
        path = f"/v1/sources/{segment(name)}/names"
        return self._result(json_call("POST", path, {"tables": tables}), EventNames)
