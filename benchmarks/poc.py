"""POC at 300 phones for 10,000 slots: its messages a second, beside `echo`'s at 300 phones."""

import argparse
import tempfile

import testbed


def rate(name, keys):
    with tempfile.TemporaryDirectory() as folder:
        summary = testbed.run(testbed.load(name, keys), out=folder, report=False).summary
    sent, seconds = summary["network"]["sent"], summary["wall_seconds"]
    return sent / seconds, f"{sent:>10,} messages in {seconds:5.1f} s: {sent / seconds:>7,.0f}/s"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short run, to try the script")
    phones, slots = (10, 100) if parser.parse_args().quick else (300, 10_000)

    keys = {"phones.0.count": phones, "link.loss": 0.01, "link.jitter": "10ms"}
    rate("poc", keys | {"slots": 1})  # imports
    echo, text = rate("echo", keys | {"slots": slots // 5})
    print(f"{phones} phones\necho  {text}")
    poc, text = rate("poc", keys | {"slots": slots})
    print(f"poc   {text}  {poc / echo:.2f}x, for {slots:,} slots")


if __name__ == "__main__":
    main()
