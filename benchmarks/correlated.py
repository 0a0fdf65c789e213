"""The tables of docs/correlated.md: each policy's utility, and what loss and piggybacking do."""

import argparse
from statistics import mean

import testbed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short run, to try the script")
    slots, seeds = (50, [1]) if parser.parse_args().quick else (20_000, [1, 2, 3])

    def runs(keys):
        scenario = testbed.load("correlated", {"slots": slots, "series.every": slots} | keys)
        return [testbed.run(scenario, seed=seed).summary for seed in seeds]

    def row(label, summaries, *paths):
        figures = (mean(summary[part][name] for summary in summaries) for part, name in paths)
        print(f"{label:34}", *(f"{figure:12.3f}" for figure in figures), flush=True)

    utility = ("metrics", "utility")
    print(f"{slots:,} slots, mean of seeds {seeds}\n\nutility")
    for policy in ("paper", "predictive"):
        for weight, delay in ((10, 10), (100, 10), (10, 100), (100, 100)):
            keys = {"protocol.policy": policy, "protocol.V": weight, "protocol.D": delay}
            row(f"{policy}, V = {weight}, D = {delay}", runs(keys), utility)
    for policy in ("solo", "random", "periodic"):
        row(policy, runs({"protocol.policy": policy}), utility)
    for search in ("enumerate", "local"):
        row(f"8 phones, {search}", runs({"phones.0.count": 8, "protocol.search": search}), utility)

    print("\nutility, agreement, retry_rate")
    for loss in (0, 0.1, 0.3, 0.5):
        paths = (utility, ("metrics", "agreement"), ("metrics", "retry_rate"))
        row(f"loss {loss}", runs({"link.loss": loss}), *paths)

    print("\nmessages and radio joules, per phone and slot")
    for slot in ("1s", "30s"):
        for label, keys in (("piggybacked", {}), ("every slot", {"protocol.exchange_every": 1})):
            summaries = runs({"slot": slot} | keys)
            for summary in summaries:
                summary["network"]["sent"] /= 5 * slots
                summary["radio"]["joules"] /= 5 * slots
            row(f"{slot} slots, {label}", summaries, ("network", "sent"), ("radio", "joules"))


if __name__ == "__main__":
    main()
