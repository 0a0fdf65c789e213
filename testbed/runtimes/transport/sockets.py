"""Socket options and monitoring that the run and its workers share."""

import sys

import zmq

from testbed.runtimes.transport.frames import MAX_FRAME_BYTES

SILENT_SECONDS = 4
"""A peer that answers no heartbeat for this long is stopped or unreachable."""

FAILED_HANDSHAKES = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


def new_socket(context: "zmq.Context[zmq.Socket[bytes]]", kind: int) -> "zmq.Socket[bytes]":
    socket = context.socket(kind)
    socket.linger = 0
    # ZeroMQ drops the connection, silently, at its own limit. Setting that higher than ours lets
    # a frame that is merely too large be answered.
    socket.maxmsgsize = 2 * MAX_FRAME_BYTES
    return socket


def use_heartbeats(socket: "zmq.Socket[bytes]") -> None:
    """For later binds and connections. ZeroMQ's own thread answers, however busy Python is."""
    socket.heartbeat_ivl = 1000
    socket.heartbeat_timeout = SILENT_SECONDS * 1000


def next_event(monitor: "zmq.Socket[bytes]") -> int | None:
    """pyzmq's own reader of these imports asyncio, a quarter of a process's start-up."""
    if not monitor.poll(0):
        return None
    return int.from_bytes(monitor.recv_multipart()[0][:2], sys.byteorder)
