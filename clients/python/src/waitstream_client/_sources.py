"""The server's warehouses."""

from ._calls import Call, segment
from ._flows import Flow
from ._resource import Driver, Resource, operation
from .results import SourceList, TableList


class Sources(Resource[Driver]):
    """The warehouses that the server was started with."""

    @operation
    def list(self) -> Flow[SourceList]:
        return self._result(Call("GET", "/v1/sources"), SourceList)

    @operation
    def tables(self, name: str) -> Flow[TableList]:
        """Its tables and views, with their columns."""
        return self._result(Call("GET", f"/v1/sources/{segment(name)}/tables"), TableList)
