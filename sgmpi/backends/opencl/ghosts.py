"""The ghost exchange of grid/halo.py, for fields on the device.

The nodes that other ranks need are packed there, and go through a star forest between the hosts.
One launch then fills the ghosts that need no message.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sgmpi.backends.opencl.block import Block
from sgmpi.backends.opencl.device import Stored
from sgmpi.backends.opencl.launch import Launch, over_list, source_of
from sgmpi.backends.opencl.lists import Nodes

_RULE = ("source", "wall", "sign", "from_wall", "jump")


class _Post(NamedTuple):
    """The way of the messages for one precision."""

    sent: Nodes
    received: Nodes
    outgoing: Any
    """On the host, indexed [field, node], like `both`."""
    both: Any
    """The sent values and then the received ones."""
    tasks: list[Callable[[], None]]
    """The one at k sends k + 1 fields."""


class Ghosts:
    """It takes one field or two. With `is_phase` the first is u; all others are changes.

    Making one, and `receive`, are collective.
    """

    def __init__(self, block: Block, dtypes: tuple[Any, ...] = (np.float64,)) -> None:
        self._block, self._device, model = block, block.device, block.model
        self._routes = routes = model.halo.packed()
        self.sent = routes.sent
        """The offsets of the owned nodes that other ranks need."""
        self._posts = {} if model.grid.is_alone else {np.dtype(t): self._post(t) for t in dtypes}
        self._fillers = {np.dtype(dtype): self._filler(dtype) for dtype in dtypes}
        self._wait: Callable[[], None] = lambda: None

    def exchange(self, *fields: Stored, is_phase: bool = False) -> None:
        self.send(*fields)
        self.receive(*fields, is_phase=is_phase)
        self.fill(*fields, is_phase=is_phase)

    def send(self, *fields: Stored) -> None:
        """Start to fetch the `sent` nodes. What is queued next overlaps the messages."""
        if post := self._posts.get(fields[0].dtype):
            post.sent.pack(*fields)
            self._wait = self._device.start_reading(post.sent.packed, post.outgoing[: len(fields)])

    def receive(self, *fields: Stored, is_phase: bool = False) -> None:
        """Set the ghosts that come by message."""
        if not (post := self._posts.get(fields[0].dtype)):
            return
        self._wait()
        count, both = self.sent.size, post.both[: len(fields)]
        both[:, :count] = post.outgoing[: len(fields)]
        post.tasks[len(fields) - 1]()
        if is_phase and self._block.model.has_jump:
            both[0, count:] += self._routes.jumps
        self._device.write(post.received.packed, both[:, count:])
        post.received.unpack(*fields)

    def fill(self, *fields: Stored, is_phase: bool = False) -> None:
        """Set the other ghosts."""
        filler = self._fillers[fields[0].dtype]
        filler.set(first=fields[0], second=fields[-1], fields=len(fields), is_phase=is_phase)
        filler()
        self._block.model.grid.totals.exchanges += 1

    def _post(self, dtype: Any) -> _Post:
        routes = self._routes
        sent, received = (Nodes(self._device, n, dtype) for n in (routes.sent, routes.received))
        outgoing = np.zeros((2, routes.sent.size), dtype)
        both = np.zeros((2, routes.sent.size + routes.received.size), dtype)
        tasks: list[Any] = [routes.sending(list(both[:count])) for count in (1, 2)]
        return _Post(sent, received, outgoing, both, tasks)

    def _filler(self, dtype: Any) -> Launch:
        block, device, layout = self._block, self._device, self._block.layout
        rules, ruled = {}, []
        for name, given, size in zip(
            ("columns", "rows"),
            block.model.halo.rules("phase", layout.margin),
            layout.shape[::-1],
            strict=True,
        ):
            given = given[given["source"] != given["ghost"]]  # `receive` adds those jumps.
            table = np.zeros((size, len(_RULE)))
            table[:, :3] = np.column_stack([np.arange(size), np.arange(size), np.ones(size)])
            table[given["ghost"]] = np.column_stack([given[key] for key in _RULE])
            rules[name] = device.stored(table)
            ruled.append(given["ghost"])
        rows, columns = (np.arange(s.start, s.stop) for s in layout.window(layout.margin))
        strips = ((ruled[1], columns), (np.setdiff1d(rows, ruled[1]), ruled[0]))
        places = np.concatenate(
            [np.stack(np.meshgrid(*s, indexing="ij"), -1).reshape(-1, 2) for s in strips]
        )
        nothing = device.zeros(0, dtype)
        arguments = {
            **rules,
            "places": device.stored(places.astype(np.int32)),
            "width": block.width,
        }
        arguments |= {"first": nothing, "second": nothing, "fields": 1, "is_phase": False}
        real = {"REAL": "double" if dtype == np.float64 else "float"}
        return over_list(device, [source_of("ghosts")], len(places), arguments, real)
