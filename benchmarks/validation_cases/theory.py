"""Cases whose reference is a formula. `scale` shrinks their samples."""

import numpy as np

from protocols.api import MILLISECOND, SECOND
from validation_cases.measure import Figure, carry, estimate, poisson_times

RATE = 100_000  # bytes a second, of a link or a tower
TOWER = {"cells": {"grid": [1, 1], "hop": "0s", "capacity": f"{RATE}B/s"}}


def md1(rng, scale):
    size = 1000
    service = size / RATE * 1000  # ms
    keys = {"link.up": {"rate": f"{RATE}B/s", "buffer": "100MB"}}
    for load, count in ((0.3, 300_000), (0.5, 300_000), (0.8, 900_000)):
        times = poisson_times(rng, load * RATE / size, int(count * scale))
        sojourns = carry(times, size, keys) / MILLISECOND
        wait = load * service / (2 * (1 - load))  # Pollaczek-Khinchine
        yield estimate(f"load {load}: mean wait, ms", sojourns - service, wait)
        yield estimate(f"load {load}: mean sojourn, ms", sojourns, wait + service)


def mm1k(rng, scale, folder):
    """A message needs one whole opportunity, and the wait for a Poisson one is exponential."""
    size, room, served_per_second, count = 1500, 4, 5, int(400_000 * scale)
    trace = folder / "poisson.trace"
    keys = {
        "link.up": {"trace": str(trace), "buffer": f"{(room - 1) * size}B"}
    }  # and one in service
    for load in (0.8, 1.5):
        times = poisson_times(rng, load * served_per_second, count)
        chances = poisson_times(rng, served_per_second, int(1.1 * count / load))  # never repeats
        np.savetxt(trace, chances // MILLISECOND, fmt="%d")
        sojourns = carry(times, size, keys) / MILLISECOND
        states = load ** np.arange(room + 1)
        states /= states.sum()
        accepted_per_second = load * served_per_second * (1 - states[room])
        sojourn = 1000 * (states @ np.arange(room + 1)) / accepted_per_second  # Little's law
        yield estimate(f"load {load}: blocking probability", np.isnan(sojourns), states[room])
        yield estimate(f"load {load}: mean sojourn, ms", sojourns, sojourn, np.nanmean)


def processor_sharing(rng, scale):
    """The phones take turns, so that a message seldom if ever waits behind its own phone's."""
    load, phones = 0.6, 200
    for name, choices, odds, count in (
        ("one size", [1000], [1], 300_000),
        ("two sizes", [500, 5500], [0.9, 0.1], 500_000),
    ):
        mean_size = np.dot(choices, odds)
        times = poisson_times(rng, load * RATE / mean_size, int(count * scale))
        sizes = rng.choice(choices, len(times), p=odds)
        sojourns = carry(times, sizes, TOWER, np.arange(len(times)) % phones + 1) / MILLISECOND
        per_byte = 1000 / RATE / (1 - load)
        yield estimate(f"{name}: mean sojourn, ms", sojourns, mean_size * per_byte)
        for size in choices if len(choices) > 1 else ():
            own = sojourns[sizes == size]
            yield estimate(f"{name}: mean sojourn of {size} B, ms", own, size * per_byte)


def fair_shares(limits, capacity):
    """Max-min shares. In rising order, each takes its limit or an equal part of what is left."""
    shares = {}
    for name in sorted(limits, key=limits.get):
        shares[name] = min(limits[name], capacity / (len(limits) - len(shares)))
        capacity -= shares[name]
    return shares


def max_min():
    """Four phones start with more than they can send in the window, and a fifth sends nothing."""
    window = 10
    links = {  # bytes a second, and the size of a message
        "slow phone": (10_000, 500),
        "middling phone": (28_000, 1000),
        "fast phone, small messages": (1_000_000, 400),
        "fast phone, large messages": (1_000_000, 2000),
    }
    sends = [
        (phone, size)
        for phone, (rate, size) in enumerate(links.values(), 1)
        for _ in range(min(rate, RATE) * (window + 1) // size)
    ]
    phones, sizes = np.array(sends).T
    times = np.arange(len(sends))
    groups = [{"count": 1, "link": {"rate": f"{rate}B/s"}} for rate, _ in links.values()]
    keys = TOWER | {"phones": [*groups, {"count": 1}], "link.buffer": "100MB"}
    arrivals = (times + carry(times, sizes, keys, phones)) / SECOND
    shares = fair_shares({name: rate for name, (rate, _) in links.items()}, RATE)
    for phone, name in enumerate(links, 1):
        own = (phones == phone) & (arrivals <= window)
        rate = sizes[own].sum() / arrivals[own].max()
        yield Figure(f"{name}: kB/s", rate / 1000, shares[name] / 1000)


def mean_burst(lost):
    return lost.sum() / (lost[0] + np.sum(lost[1:] & ~lost[:-1]))


def autocorrelation(lost):
    return np.corrcoef(lost[1:], lost[:-1])[0, 1]


def gilbert_elliott(rng, scale):
    def losses(link, phones):
        keys = {"link.up": link, "seed": int(rng.integers(2**31))}
        return np.isnan(carry(np.arange(len(phones)) * MILLISECOND, 10, keys, phones, drain=1))

    loss, burst = 0.2, 4
    simple = {"p": loss / (1 - loss) / burst, "r": 1 / burst, "bad": 1, "good": 0}
    table = {"p": 0.1, "r": 0.2, "bad": 0.8, "good": 0.05}
    for name, link, chain in (
        (f"bursts of {burst}", {"loss": loss, "burst": burst}, simple),
        ("four parameters", {"burst": table}, table),
    ):
        p, r, bad, good = chain.values()
        in_bad = p / (p + r)
        mean = in_bad * bad + (1 - in_bad) * good
        covariance = in_bad * (1 - in_bad) * (bad - good) ** 2 * (1 - p - r)  # of neighbours
        variance = mean * (1 - mean)
        lost = losses(link, np.ones(int(300_000 * scale), dtype=int))
        yield estimate(f"{name}: mean loss", lost, mean)
        # A burst ends with each loss that a delivery follows.
        yield estimate(f"{name}: mean burst", lost, mean / (variance - covariance), mean_burst)
        correlation = covariance / variance
        yield estimate(f"{name}: lag-1 autocorrelation", lost, correlation, autocorrelation)
        firsts = [losses(link, np.arange(int(20_000 * scale)) + 1) for _ in range(4)]
        yield estimate(f"{name}: loss of the first message", np.concatenate(firsts), mean)
