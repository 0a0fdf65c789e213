"""One phone of an `echo` run, written from docs/reference/wire-protocol.md alone.

Usage: python echo_phone.py tcp://127.0.0.1:5600 PHONE
"""

import sys

import msgpack
import zmq

PLATFORM = 0
address, me = sys.argv[1], int(sys.argv[2])

socket = zmq.Context().socket(zmq.DEALER)
socket.rcvtimeo = 60_000
socket.connect(address)


def send(**frame):
    socket.send(msgpack.packb(frame))


send(type="hello", version=1, nodes=[me])
slot, waiting, inbox = 0, {}, []
while True:
    frame = msgpack.unpackb(socket.recv())
    if frame["type"] == "welcome":
        slot_length = frame["slot"]
        send(type="ready")
    elif frame["type"] == "refused":
        sys.exit(frame["detail"])
    elif frame["type"] == "stop":
        sys.exit(frame["error"])
    elif frame["type"] == "step":
        inbox += frame["messages"]
        if frame.get("more"):
            continue
        sends, observations = [], []
        for time, _sender, _receiver, payload in inbox:  # pings that have come back
            number, _padding = msgpack.unpackb(payload)
            if number in waiting:
                observations.append([time, me, msgpack.packb(time - waiting.pop(number))])
        inbox = []
        while slot * slot_length < frame["until"]:  # a ping as each slot begins
            waiting[slot] = slot * slot_length
            sends.append([waiting[slot], me, PLATFORM, msgpack.packb([slot, b""])])
            slot += 1
        send(type="done", wake=slot * slot_length, sends=sends, observations=observations)
