"""Methods that are written once, and block or are awaited according to their client."""

from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from functools import wraps
from types import MethodType
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, overload

import httpx

from ._answers import page_of, result_of
from ._calls import Call
from ._drivers import Awaiting, Blocking, Pages
from ._flows import Flow, send

T = TypeVar("T")
P = ParamSpec("P")
Driver = TypeVar("Driver", bound=Blocking | Awaiting)


class Resource(Generic[Driver]):
    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._policy = driver.connection.policy

    def _send(self, call: Call) -> Flow[httpx.Response]:
        return send(call, self._policy)

    def _result(self, call: Call, kind: type[T]) -> Flow[T]:
        return result_of((yield from self._send(call)), kind)

    def _items(self, path: str, kind: type[T], **query: Any) -> Flow[list[T]]:
        return (yield from self._pages(path, kind, **query)(None))[0]

    def _pages(self, path: str, kind: type[T], **query: Any) -> Pages[T]:
        def page(cursor: str | None) -> Flow[tuple[list[T], str | None]]:
            asked = query if cursor is None else query | {"after": cursor}
            return page_of((yield from self._send(Call("GET", path, asked))), kind)

        return page


class operation(Generic[P, T]):
    """Decorates a method that returns a flow, so that it gives the result, or a coroutine."""

    def __init__(self, flow: Callable[Concatenate[Any, P], Flow[T]]) -> None:
        @wraps(flow)
        def method(resource: Any, /, *args: P.args, **kwargs: P.kwargs) -> Any:
            return resource._driver.run(flow(resource, *args, **kwargs))

        self._method = method

    @overload
    def __get__(self, resource: Resource[Blocking], owner: Any) -> Callable[P, T]: ...
    @overload
    def __get__(
        self, resource: Resource[Awaiting], owner: Any
    ) -> Callable[P, Coroutine[Any, Any, T]]: ...
    def __get__(self, resource: Any, owner: Any) -> Any:
        return self._method if resource is None else MethodType(self._method, resource)


class listing(Generic[P, T]):
    """Decorates a method that returns pages, so that it iterates their items, plain or async."""

    def __init__(self, pages: Callable[Concatenate[Any, P], Pages[T]]) -> None:
        @wraps(pages)
        def method(resource: Any, /, *args: P.args, **kwargs: P.kwargs) -> Any:
            return resource._driver.iterate(pages(resource, *args, **kwargs))

        self._method = method

    @overload
    def __get__(self, resource: Resource[Blocking], owner: Any) -> Callable[P, Iterator[T]]: ...
    @overload
    def __get__(
        self, resource: Resource[Awaiting], owner: Any
    ) -> Callable[P, AsyncIterator[T]]: ...
    def __get__(self, resource: Any, owner: Any) -> Any:
        return self._method if resource is None else MethodType(self._method, resource)
