"""The network model beside queueing theory, a literal replay of link traces, and ns-3.

It prints each measured figure, its reference and the relative error, and exits with status 1 if
any is off by more than 3%. ns-3 needs g++ and Debian's libns3-dev.
"""

import argparse
import sys
import tempfile
from math import sqrt
from pathlib import Path

import numpy as np
from validation_cases import replays, theory

import testbed

TOLERANCE = 0.03
QUICK_SCALE = 1 / 64


def cases(options, folder):
    """Each case's title and figures. A case runs when its figures are read."""
    scale = QUICK_SCALE if options.quick else 1

    def stream(number):
        return np.random.default_rng([options.seed, number])

    yield "M/D/1", theory.md1(stream(1), scale)
    yield "M/M/1/K", theory.mm1k(stream(2), scale, folder)
    yield "A tower against processor sharing", theory.processor_sharing(stream(3), scale)
    yield "A saturated tower against max-min shares", theory.max_min()
    yield "Gilbert-Elliott loss", theory.gilbert_elliott(stream(4), scale)
    generated = replays.generate_trace(stream(5), folder, seconds=10 if options.quick else 120)
    for path in (generated, *options.traces):
        yield f"{path.name} against a literal replay", replays.link_trace(stream(6), path)
    if not options.quick and (program := replays.build_ns3(folder)):
        yield "ns-3, with messages of 850 B", replays.ns3(stream(7), program, 850, 850)
        yield "ns-3, with messages of 200 to 1,500 B", replays.ns3(stream(7), program, 200, 1500)
    else:
        print("\nns-3 was left out: it needs g++, libns3-dev, and no --quick")


def show(figure, tolerance):
    """Prints a row, and returns whether it passed. A figure that is not a number fails."""
    passed = abs(figure.error) <= tolerance
    noise = "" if figure.noise is None else f"{figure.noise:.2%}"
    row = f"  {figure.name:50}{figure.measured:>11.6g}{figure.reference:>11.6g}"
    print(f"{row}{figure.error:>+9.2%}{noise:>11}{'' if passed else '  FAILED'}".rstrip())
    sys.stdout.flush()
    return passed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", nargs="*", type=Path, help="Mahimahi traces to replay as well")
    parser.add_argument("--quick", action="store_true", help="small samples, and no ns-3")
    parser.add_argument("--seed", type=int, default=1, help="of the traffic and the losses")
    options = parser.parse_args()
    if options.seed < 0:
        parser.error("--seed must not be negative")
    for path in options.traces:
        try:
            testbed.load("echo", {"link.up.trace": str(path.absolute())})
        except testbed.InputError as error:
            parser.error(str(error))
    # The noise of a sample grows with the root of how much smaller it is.
    sampled = TOLERANCE / sqrt(QUICK_SCALE) if options.quick else TOLERANCE

    print(f"{'':52}{'measured':>11}{'reference':>11}{'error':>9}{'std error':>11}")
    passes = []
    with tempfile.TemporaryDirectory() as folder:
        for title, figures in cases(options, Path(folder)):
            print(f"\n{title}")
            passes += [show(f, TOLERANCE if f.noise is None else sampled) for f in figures]
    wider = f", or {sampled:.0%} for those with a standard error" if options.quick else ""
    print(f"\n{sum(passes)} of {len(passes)} figures are within {TOLERANCE:.0%}{wider}")
    return 0 if all(passes) else 1


if __name__ == "__main__":
    sys.exit(main())
