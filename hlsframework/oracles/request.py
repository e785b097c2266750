"""One HTTP request, straight to a server: no proxy is used and no redirect is followed."""

import json
import socket
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any
from urllib.parse import urlsplit

from hlsframework.oracles.tickets import Ticket

_MAX_REPLY_BYTES = 2**24
_CONNECT_SECONDS = 30
_BUSY = (429, 503)  # statuses with which a server or its proxy turns a request away
_CUT_OFF = (502, 504)  # and with which a proxy says that it lost the server
_POLLS = 20  # looks at the queue within one timeout
_MAX_MARGIN = 1.0  # seconds by which two requests can change places on their way
_STUCK_TIMEOUTS, _STUCK_SECONDS = 10, 30  # a queue that stands still for both of these is stuck


class NoAnswer(Exception):
    """A request gave no usable reply, for the reason in the message."""


class TimedOut(NoAnswer):
    """The server had the request in hand for too long."""


class Dropped(NoAnswer):
    """The server, or the way to it, broke down after the request was sent."""


class TurnedAway(NoAnswer):
    """The server did not take the request."""


class Unreachable(TurnedAway):
    """No connection could be made."""


class Stuck(NoAnswer):
    """The request is still queued behind one that timed out long ago."""


class Request:
    """A GET, or a POST of `body` as JSON, that is sent at once and read in the background.

    `timeout` counts from when it has its turn. Only requests that are `queued` wait for each other.
    """

    def __init__(self, url: str, body: Any, timeout: float | None, *, queued: bool = False) -> None:
        import http.client

        parts, self._timeout = urlsplit(url), timeout
        kind = (
            http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
        )
        try:
            self._connection = kind(parts.netloc, timeout=_CONNECT_SECONDS)
            self._connection.connect()
        except (OSError, http.client.HTTPException) as error:
            raise Unreachable(f"{type(error).__name__}: {error}") from None
        self._socket = self._connection.sock
        self._socket.settimeout(None)
        self._reply: tuple[int, str] | NoAnswer = Dropped("the reply could not be read")
        self._ticket = (
            Ticket.take(url, min(timeout / 2, _MAX_MARGIN)) if queued and timeout else None
        )
        self._reader = threading.Thread(target=self._exchange, args=(parts.path, body), daemon=True)
        self._reader.start()

    def reply(self, probe: Callable[[], bool] = lambda: False) -> tuple[int, str]:
        """The status and the text, or a `NoAnswer`. `probe` is as for `_await_turn`."""
        try:
            if self._ticket is None:
                self._reader.join(self._timeout)
            else:
                self._await_turn(self._ticket, probe)
        except BaseException:
            self._hang_up()
            raise
        if self._reader.is_alive():
            self.leave()
            raise TimedOut(f"timed out after {self._timeout:g} s")
        if isinstance(self._reply, NoAnswer):
            raise self._reply
        status, text = self._reply
        if status in (*_BUSY, *_CUT_OFF):
            raise (TurnedAway if status in _BUSY else Dropped)(described(status, text))
        return self._reply

    def leave(self) -> None:
        """Wait no longer. The server goes on with it, so for a while it keeps its ticket."""

        def linger() -> None:  # for longer than anybody waits behind it
            self._reader.join(2 * self._stuck_after if self._ticket else 0)
            self._hang_up()

        threading.Thread(target=linger, daemon=True).start()

    @property
    def _stuck_after(self) -> float:
        return max(_STUCK_TIMEOUTS * (self._timeout or 0), _STUCK_SECONDS)

    def _await_turn(self, ticket: Ticket, probe: Callable[[], bool]) -> None:
        """Return once it is answered, or has had a whole timeout with the queue standing still.

        Behind a request that has timed out, it may be waiting, or be as slow on a server that runs
        both at once. `probe` then sends a request that is known to be quick, if it has one. An
        answer to that clears the tickets before it, and so shows that nobody was waiting.
        """
        assert self._timeout is not None
        moved, rivals, probed = time.monotonic(), ticket.rivals(), False
        while True:
            self._reader.join(min(self._timeout / _POLLS, 1.0))
            if not self._reader.is_alive():
                return
            before, rivals = rivals, ticket.rivals()
            if rivals < before:
                moved = time.monotonic()
            if (waited := time.monotonic() - moved) <= self._timeout:
                continue
            if ticket.is_first() or not (probed := probed or probe()):
                return
            if waited > self._stuck_after:
                ticket.clear_earlier()
                raise Stuck(f"it has been busy for {waited:.0f} s with a run that timed out")

    def _exchange(self, path: str, body: Any) -> None:
        import http.client

        method, content = ("GET", None) if body is None else ("POST", json.dumps(body).encode())
        try:
            with closing(self._connection) as connection:
                connection.request(method, path, content, {"Content-Type": "application/json"})
                with connection.getresponse() as response:
                    content = response.read(_MAX_REPLY_BYTES)
                    if response.length and len(content) < _MAX_REPLY_BYTES:
                        raise http.client.IncompleteRead(content, response.length)
            self._reply = response.status, content.decode(errors="replace")
            if self._ticket is not None and response.status == 200:
                self._ticket.clear_earlier()
        except (OSError, http.client.HTTPException) as error:
            self._reply = Dropped(f"{type(error).__name__}: {error}")
        finally:
            if self._ticket is not None:
                self._ticket.release()

    def _hang_up(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._reader.join(1)


def described(status: int, text: str) -> str:
    return f"the server answered HTTP {status}: {' '.join(text[:3000].split())[:300]}"
