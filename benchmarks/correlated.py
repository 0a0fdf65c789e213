"""The tables of docs/protocols/correlated.md: policies, loss and piggybacking compared."""

import argparse
from statistics import mean

import testbed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short run, to try the script")
    quick = parser.parse_args().quick
    slots, seeds = (50, [1]) if quick else (20_000, [1, 2, 3])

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

    print("\nutility in the second half of each phase")
    for name, weight in (
        ("correlated-shift", 50),
        ("correlated-churn", 50),
        ("correlated-churn", 100),
    ):
        scenario = testbed.load(name, {"protocol.V": weight, "series.every": 250})
        each = [testbed.run(scenario, seed=seed).series for seed in range(1 if quick else 12)]
        total = sum(series["utility"] * (series["slot"] + 1) for series in each) / len(each)
        print(
            f"{f'{name}, V = {weight}':34}",
            *(f"{u:12.3f}" for u in (total[1::2] - total[::2]) / 250),
        )


if __name__ == "__main__":
    main()
