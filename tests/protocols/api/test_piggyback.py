"""Two ends of a channel, joined in memory by a link that loses, duplicates and reorders."""

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocols.api import Channel, Envelope, Log


class End:
    """A channel and a hand-made context for it."""

    def __init__(self, restarts=0, **options):
        self.now, self.restarts = 0, restarts
        self.outbox, self.got, self.timer = [], [], None
        self.channel = Channel(self, 0, self.got.append, timeout=10, **options)

    def send(self, to, message):
        self.outbox.append(msgspec.msgpack.encode(message))

    def set_timer(self, delay, action):
        assert self.timer is None
        self.timer = (delay, action)
        return self

    def cancel(self):
        self.timer = None

    def time_out(self):
        (delay, action), self.timer = self.timer, None
        self.now += delay
        action()
        return delay

    def take(self, payload):
        self.channel.receive(msgspec.msgpack.decode(payload, type=Envelope))


def round_trip(asker, answerer):
    answerer.take(asker.outbox.pop())
    asker.take(answerer.outbox.pop())


moves = st.sampled_from(["append", "append", "exchange", "time_out", "deliver", "copy", "lose"])


@settings(max_examples=300)
@given(st.lists(st.tuples(st.booleans(), moves, st.integers(0, 9)), min_size=20, max_size=80))
def test_entries_arrive_once_and_in_order(script):
    ends, logs = (End(), End()), ([], [])
    for side, move, pick in script:
        end, peer, log = ends[side], ends[not side], logs[side]
        if move == "append":
            log.append(len(log))
            end.channel.append(log[-1])
        elif move == "exchange":
            end.channel.exchange()
        elif move == "time_out":
            if end.timer:
                end.time_out()
        elif end.outbox:
            at = pick % len(end.outbox)
            payload = end.outbox[at] if move == "copy" else end.outbox.pop(at)
            if move != "lose":
                peer.take(payload)
        assert peer.got == log[: len(peer.got)]
    ends[0].channel.exchange()
    round_trip(*ends)
    assert (ends[1].got, ends[0].got) == logs
    assert ends[0].timer is None


def test_entries_wait_for_an_exchange_and_are_trimmed_once_acknowledged():
    phone, platform = End(), End()
    phone.channel.append("feedback")
    platform.channel.append("record")
    assert phone.outbox == platform.outbox == []
    phone.channel.exchange()
    round_trip(phone, platform)
    assert (platform.got, phone.got) == (["feedback"], ["record"])
    phone.channel.exchange()
    assert b"feedback" not in phone.outbox[0]
    platform.take(phone.outbox.pop())
    assert b"record" not in platform.outbox[0]


def test_retries_back_off_to_a_limit_and_recover():
    phone, platform = End(), End()
    phone.channel.exchange()
    assert [phone.time_out() for _ in range(9)] == [10, 20, 40, 80, 160, 320, 640, 640, 640]
    assert phone.channel.retries == 9
    round_trip(phone, platform)
    phone.channel.exchange()
    assert phone.time_out() == 10


def test_the_wait_follows_a_slow_link():
    phone, platform = End(), End()
    phone.channel.exchange()
    phone.now += 9
    round_trip(phone, platform)
    phone.channel.exchange()
    assert phone.time_out() == 18


def test_an_answer_to_an_older_exchange_does_not_stop_the_retries():
    phone, platform = End(), End()
    phone.channel.exchange()
    platform.take(phone.outbox.pop())
    phone.channel.exchange()
    phone.take(platform.outbox.pop())
    assert phone.timer is not None


def test_a_full_log_forgets_its_oldest():
    phone, platform = End(keep=3), End()
    for entry in range(10):
        phone.channel.append(entry)
    phone.channel.exchange()
    round_trip(phone, platform)
    assert platform.got == [7, 8, 9]


def test_a_peer_that_missed_entries_gets_a_snapshot():
    logged = []
    phone, platform = End(), End(keep=3, snapshot=lambda: f"up to {logged[-1]}")
    for entry in range(8):
        logged.append(entry)
        platform.channel.append(entry)
        if entry in (1, 7):
            phone.channel.exchange()
            round_trip(phone, platform)
    assert phone.got == [0, 1, "up to 7"]


def test_a_restarted_end_is_heard_and_never_takes_entries_meant_for_its_last_life():
    logged = []
    phone, platform = End(), End(snapshot=lambda: f"up to {logged[-1]}")
    for entry in range(3):
        logged.append(entry)
        platform.channel.append(entry)
        phone.channel.append("old")
        phone.channel.exchange()
        platform.take(phone.outbox.pop())
        if entry < 2:
            phone.take(platform.outbox.pop())
    phone = End(restarts=1)
    phone.channel.append("new")
    phone.channel.exchange()
    phone.take(platform.outbox.pop())  # the answer to its last life
    assert (phone.got, bool(phone.timer)) == ([], True)
    round_trip(phone, platform)
    assert (phone.got, platform.got) == (["up to 2"], ["old"] * 3 + ["new"])


@pytest.mark.slow
@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(st.booleans(), moves | st.just("crash"), st.integers(0, 9)),
        min_size=20,
        max_size=80,
    )
)
def test_with_a_durable_log_all_that_is_flushed_arrives_once_across_crashes(script):
    kept = [Log(), Log()]
    ends, sent = [End(log=log) for log in kept], ([], [])
    for side, move, pick in script:
        end = ends[side]
        if move == "append":
            sent[side].append(len(sent[side]))
            end.channel.append(sent[side][-1])
            end.channel.flush()
        elif move == "crash":
            kept[side] = msgspec.msgpack.decode(msgspec.msgpack.encode(kept[side]), type=Log)
            ends[side] = again = End(end.restarts + 1, log=kept[side])
            again.outbox += end.outbox
            again.got += end.got
            again.channel.flush()
        elif move == "time_out" and end.timer:
            end.time_out()
        elif move in ("deliver", "copy", "lose") and end.outbox:
            payload = end.outbox[pick % len(end.outbox)]
            if move != "copy":
                end.outbox.remove(payload)
            if move != "lose":
                ends[not side].take(payload)
    for _ in range(4):  # the link heals, and only timers drive what is left
        for end, peer in (ends, ends[::-1]):
            if end.timer:
                end.time_out()
            while end.outbox:
                peer.take(end.outbox.pop())
    assert (ends[1].got, ends[0].got) == sent
