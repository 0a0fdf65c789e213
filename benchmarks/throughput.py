"""Messages a second: `echo` beside a plain SimPy model of the same traffic.

Both carry one ping a phone and slot, and its answer, over links with loss and jitter. The
testbed also encodes each message, meters radios, judges the run and writes its folder; its time
includes building the world.
"""

import argparse
import random
import statistics
import tempfile
import time

import simpy

import testbed

DELAY, JITTER, LOSS = 0.0445, 0.010, 0.01


def plain_simpy(phones, slots):
    """As SimPy's tutorials would have it: a process a message, and a Store for each inbox."""
    env = simpy.Environment()
    rng = random.Random(1)
    inboxes = [simpy.Store(env) for _ in range(phones + 1)]
    sent = 0
    round_trips = []

    def carry(receiver, message):
        if rng.random() >= LOSS:
            yield env.timeout(DELAY + rng.uniform(-JITTER, JITTER))
            yield inboxes[receiver].put(message)

    def send(receiver, message):
        nonlocal sent
        sent += 1
        env.process(carry(receiver, message))

    def ping(phone):
        while True:
            send(0, (phone, env.now))
            yield env.timeout(1)

    def listen(phone):
        while True:
            _, sent_at = yield inboxes[phone].get()
            round_trips.append(env.now - sent_at)

    def platform():
        while True:
            message = yield inboxes[0].get()
            send(message[0], message)

    env.process(platform())
    for phone in range(1, phones + 1):
        env.process(ping(phone))
        env.process(listen(phone))
    env.run(until=slots)
    return sent


def echo(phones, slots):
    overrides = {
        "slots": slots,
        "phones.0.count": phones,
        "link": {"delay": f"{DELAY}s", "jitter": f"{JITTER}s", "loss": LOSS},
    }
    with tempfile.TemporaryDirectory() as folder:
        result = testbed.run(testbed.load("echo", overrides), out=folder, report=False)
    return result.summary["network"]["sent"]


def rate(model, phones, slots):
    started = time.perf_counter()
    return model(phones, slots) / (time.perf_counter() - started)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short run, to try the script")
    phones, slots, rounds = (100, 10, 1) if parser.parse_args().quick else (1000, 200, 7)

    echo(1, 1)  # imports
    rates = {plain_simpy: [], echo: []}
    for _ in range(rounds):
        for model, measured in rates.items():
            measured.append(rate(model, phones, slots))
    plain, ours = (statistics.median(measured) for measured in rates.values())
    print(f"{phones:,} phones, {slots:,} slots, median of {rounds} rounds")
    print(f"plain SimPy  {plain:>9,.0f} messages/s")
    print(f"echo         {ours:>9,.0f} messages/s  {ours / plain:.2f}x")


if __name__ == "__main__":
    main()
