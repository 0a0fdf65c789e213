"""The table in docs/protocols/correlated.md of the links on which the queue bound breaks."""

import argparse
import warnings
from statistics import mean

import testbed

LINKS = [{"link.loss": loss} for loss in (0, 0.1, 0.3, 0.5, 0.7)]
LINKS += [{"link.delay": delay} for delay in ("1s", "2s", "4s", "8s")]


def queue_verdict(summary):
    return next(each for each in summary["guarantees"] if each["name"] == "queue_bound")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short run, to try the script")
    quick = parser.parse_args().quick
    slots, seeds = (50, [1]) if quick else (5000, range(1, 11))
    warnings.filterwarnings("ignore", "the link is too slow")  # on purpose

    def runs(link, guard):
        keys = {"slots": slots, "series.every": slots, "protocol.guard": guard}
        scenario = testbed.load("correlated", keys | link)
        return [testbed.run(scenario, seed=seed).summary for seed in seeds]

    print(f"{slots:,} slots, {len(seeds)} seeds\n{'':18}{'without the guard':>24}{'with it':>36}")
    headings = ("broken", "worst ratio", "broken", "worst ratio", "vetoes")
    print(f"{'':18}", *(f"{heading:>11}" for heading in headings))
    for link in LINKS:
        unguarded, guarded = runs(link, guard=False), runs(link, guard=True)
        cells = []
        for summaries in (unguarded, guarded):
            verdicts = [queue_verdict(summary) for summary in summaries]
            cells.append(f"{sum(not verdict['held'] for verdict in verdicts):11}")
            cells.append(f"{max(verdict['ratio'] for verdict in verdicts):11.2f}")
        vetoes = mean(summary["metrics"]["vetoes"] for summary in guarded)
        [(key, value)] = link.items()
        print(f"{f'{key} {value}':18}", *cells, f"{vetoes:11.3%}", flush=True)


if __name__ == "__main__":
    main()
