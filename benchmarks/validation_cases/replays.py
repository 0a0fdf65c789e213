"""Cases in which another simulator carries the very same messages."""

import gzip
import subprocess
from collections import deque
from itertools import count
from pathlib import Path

import numpy as np

from protocols.api import MILLISECOND, SECOND
from validation_cases.measure import Figure, carry

OPPORTUNITY_BYTES = 1500
TRACE_BUFFER = 60_000

NS3_RATE, NS3_BUFFER, NS3_DELAY_MS, PHASE_SECONDS = 1_000_000, 100_000, 20, 60
PHASES = {  # the link's rate and the offered load, in bit/s
    "light load": (NS3_RATE, 600_000),
    "overload": (NS3_RATE, 1_500_000),
    "rate cut": (400_000, 600_000),
    "recovery": (NS3_RATE, 600_000),
}


def varying_times(rng, counts, period):
    """Poisson times, with the given mean number in each period."""
    starts = np.repeat(np.arange(len(counts)) * period, rng.poisson(counts))
    return np.sort(starts + rng.integers(period, size=len(starts)))


def compare(prefix, measured, reference):
    """From two arrays of delays, in which a dropped message is NaN."""
    for name, statistic in (
        ("delivered", lambda delays: np.isfinite(delays).sum()),
        ("dropped", lambda delays: np.isnan(delays).sum()),
        ("mean delay, ms", lambda delays: np.nanmean(delays) / MILLISECOND),
        ("greatest delay, ms", lambda delays: np.nanmax(delays) / MILLISECOND),
    ):
        yield Figure(prefix + name, statistic(measured), statistic(reference))


def generate_trace(rng, folder, seconds):
    """Its rate changes twice a second. It has outages, and milliseconds with several lines."""
    path = folder / "generated.trace"
    counts = rng.choice([0, 20, 100, 600], 2 * seconds)
    np.savetxt(path, varying_times(rng, counts, 500), fmt="%d")
    return path


def read_trace(path):
    data = path.read_bytes()
    return [
        int(line) for line in (gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data).split()
    ]


def replay(trace, times, sizes):
    """Visits every opportunity in turn, and gives its bytes to the head of a drop-tail queue."""
    delays = np.full(len(times), np.nan)
    unsent, queue, backlog, arrived = list(sizes), deque(), 0, 0
    for now in ((lap * trace[-1] + line) * MILLISECOND for lap in count() for line in trace):
        while arrived < len(times) and times[arrived] < now:
            if not queue or backlog - sizes[queue[0]] + sizes[arrived] <= TRACE_BUFFER:
                queue.append(arrived)
                backlog += sizes[arrived]
            arrived += 1
        room = OPPORTUNITY_BYTES
        while queue and room:
            head = queue[0]
            taken = min(room, unsent[head])
            room, unsent[head] = room - taken, unsent[head] - taken
            if not unsent[head]:
                backlog -= sizes[head]
                delays[queue.popleft()] = now - times[head]
        if arrived == len(times) and not queue:
            break
    return delays


def link_trace(rng, path):
    """One and a half laps, at a load that is drawn each second from 0.2 to 2.2 of the mean rate."""
    trace, least, most = read_trace(path), 20, 4000
    lap = trace[-1] / 1000
    capacity = len(trace) * OPPORTUNITY_BYTES / lap
    loads = rng.uniform(0.2, 2.2, int(max(1.5 * lap, 10)))
    times = varying_times(rng, loads * capacity / ((least + most) / 2), SECOND)
    sizes = rng.integers(least, most + 1, len(times))
    keys = {"link.up": {"trace": str(path.absolute()), "buffer": f"{TRACE_BUFFER}B"}}
    measured = carry(times, sizes, keys, drain=lap + TRACE_BUFFER / capacity)
    reference = replay(trace, times.tolist(), sizes.tolist())
    yield from compare("", measured, reference)
    # In the testbed, a message takes a nanosecond to arrive even over a link with no delay.
    same = np.isclose(measured, reference, rtol=0, atol=1, equal_nan=True)
    yield Figure("messages with the same fate and delay, to 1 ns", same.sum(), len(times))


def build_ns3(folder):
    program = folder / "point_to_point"
    libraries = (f"-lns3-{module}" for module in ("core", "network", "point-to-point"))
    source = Path(__file__).with_name("point_to_point.cc")
    try:
        command = ["g++", "-O1", "-std=c++17", source, "-o", program, *libraries]
        subprocess.run(command, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return program


def ns3_delays(program, times, sizes):
    rates = [rate for rate, _ in PHASES.values()]
    command = [program, *map(str, (NS3_BUFFER, NS3_DELAY_MS, PHASE_SECONDS, *rates))]
    script = "".join(f"{time} {size}\n" for time, size in zip(times, sizes, strict=True))
    output = subprocess.run(command, input=script, text=True, check=True, capture_output=True)
    return np.array(output.stdout.split(), dtype=float)


def ns3(rng, program, least, most):
    """Sizes are uniform from `least` to `most`. A message belongs to the phase of its sending."""
    period = PHASE_SECONDS * SECOND
    counts = [offered / 8 * PHASE_SECONDS / ((least + most) / 2) for _, offered in PHASES.values()]
    times = varying_times(rng, counts, period)
    sizes = rng.integers(least, most + 1, len(times))
    link = {"rate": f"{NS3_RATE}bit/s", "buffer": f"{NS3_BUFFER}B", "delay": f"{NS3_DELAY_MS}ms"}
    events = [
        {
            "kind": "degrade",
            "at": f"{number * PHASE_SECONDS}s",
            "until": f"{(number + 1) * PHASE_SECONDS}s",
            "rate": f"{rate}bit/s",
        }
        for number, (rate, _) in enumerate(PHASES.values())
        if rate != NS3_RATE
    ]
    measured = carry(times, sizes, {"link.up": link, "events": events})
    reference = ns3_delays(program, times, sizes)
    for number, phase in enumerate(PHASES):
        own = times // period == number
        yield from compare(f"{phase}: ", measured[own], reference[own])
        dropped = (sizes[own & np.isnan(delays)].sum() / 1000 for delays in (measured, reference))
        yield Figure(f"{phase}: dropped kB", *dropped)
