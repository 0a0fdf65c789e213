import pytest

import testbed

from support import ROOT, broken, metrics, plugin, run, write

TUTORIAL = ROOT / "docs" / "examples" / "freshness.py"


def test_the_tutorial_protocol_is_short_and_right():
    assert len(TUTORIAL.read_text().splitlines()) < 60
    summary = run(TUTORIAL.with_suffix(".toml"), {"link.loss": 0}).summary
    assert summary["metrics"] == {"age_seconds": 5.5}  # ages run from 1 to 10
    assert summary["network"]["sent"] == 2 * 20 * 60
    assert not broken(summary)


def test_a_protocol_loads_from_an_entry_point(monkeypatch, tmp_path):
    write("site/lab_protocol.py", TUTORIAL.read_text())
    write("site/lab-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: lab\nVersion: 1\n")
    write("site/lab-1.dist-info/entry_points.txt", """
        [crowdsensing_testbed.protocols]
        fresh = lab_protocol:Freshness
        missing = no_such_module:Mine
    """)  # fmt: skip
    monkeypatch.syspath_prepend(tmp_path / "site")
    assert metrics("echo", {"protocol": {"name": "fresh"}}) == {"age_seconds": 5.5}
    with pytest.raises(testbed.InputError, match="no_such_module"):
        testbed.load("echo", {"protocol": {"name": "missing"}})


def test_an_edited_file_is_read_again():
    source = """
        class Score(Judge):
            @metric()
            def answer(self):
                return {}
        class Mine(Protocol):
            judge = Score
    """
    for answer in (1, 2):
        assert metrics("echo", plugin(source.format(answer)) | {"slots": 1}) == {"answer": answer}


def test_settings_with_units_typed_messages_and_numpy_values():
    keys = plugin("""
        from dataclasses import dataclass
        import numpy as np

        class Keys(Settings):
            waits: list[Duration]
        class Own(Settings):
            size: Size = 1

        @dataclass
        class Reading:
            values: list[int]

        class Sender(Role):
            def on_start(self):
                values = np.arange(self.protocol.phones[self.ctx.id].settings.size)
                for wait in self.protocol.settings.waits:
                    self.ctx.set_timer(wait, lambda: self.ctx.send(PLATFORM, Reading(values)))
        class Receiver(Role):
            receives = Reading
            def on_message(self, sender, message):
                self.ctx.observe(np.sum(message.values))
        class Adder(Judge):
            total = 0
            def on_observation(self, time, node, observation):
                self.total += observation
            @metric()
            def sum(self):
                return np.float32(self.total)
            @phone_metric()
            def undefined(self, phone):
                return float("nan")

        class Mine(Protocol):
            settings_type, phone_settings_type = Keys, Own
            phone_role, platform_role, judge = Sender, Receiver, Adder
    """)
    keys |= {"protocol.waits": ["1ms", "2 slots", "1h"], "phones": [{"size": ["3B", "5B"]}]}
    summary = run("echo", keys, out="out").summary
    assert summary["metrics"] == {"sum": 2 * (3 + 10)}
    assert summary["phones"]["1"]["undefined"] is None
    assert run("out").summary["digest"] == summary["digest"]


def test_nodes_never_share_a_message():
    keys = plugin("""
        class Sender(Role):
            def on_start(self):
                message = [1]
                self.ctx.send(PLATFORM, message)
                message.append(2)
        class Receiver(Role):
            def on_message(self, sender, message):
                assert message == [1]
        class Mine(Protocol):
            phone_role, platform_role = Sender, Receiver
    """)
    assert run("echo", keys).summary["network"]["delivered"] == 5


@pytest.mark.parametrize(
    ("source", "problem"),
    [
        ("def broken(:", "SyntaxError"),
        ("\nimport no_such_module", "plugin.py: line 3: ModuleNotFoundError"),
        ("class Mines(Protocol): pass", "did you mean Mines?"),
        ("Mine = 3", "not a subclass"),
        (
            "class K(Settings): count: int = 1\nclass Mine(Protocol): phone_settings_type = K",
            "'count'",
        ),
        (
            "class K(Settings): rate: Share\nclass Mine(Protocol): settings_type = K",
            "rate (overridden): missing",
        ),
        ("class Mine(Protocol): settings_type = dict", "not a usable Settings class"),
        (
            "class Mine(Protocol):\n def prepare(self): raise SettingError('slots', 'odd')",
            "slots: odd",
        ),
    ],
)
def test_a_bad_plugin_is_refused(source, problem):
    with pytest.raises(testbed.InputError) as error:
        testbed.load("echo", plugin(source))
    assert problem in str(error.value)


@pytest.mark.parametrize(
    ("part", "body", "problem"),
    [
        ("phone_role", "def on_start(self): self.ctx.send(2, 0)", "can send only to PLATFORM"),
        ("platform_role", "def on_start(self): self.ctx.send(6, 0)", "only to phones 1 to 5"),
        ("phone_role", "def on_start(self): self.ctx.send(0, self)", "cannot encode a Part"),
        ("phone_role", "def on_start(self): self.ctx.set_timer(-1, print)", "0 or more"),
        (
            "platform_role",
            "def on_start(self): self.ctx.set_timer(5, [].pop)",
            "the platform failed",
        ),
        ("judge", "def on_slot_end(self): self.check('typo', 1, 2)", "'typo' is not in Part"),
        ("judge", "def on_start(self): 1 / 0", "the judge failed"),
        ("judge", "@metric()\n def word(self): return 'high'", "must return a number"),
        ("judge", "@metric()\n def seconds(self): return 1", "'seconds' twice"),
        ("judge", "def tables(self): return {'../x': []}", "cannot name a table"),
    ],
)
def test_a_mistake_in_a_role_or_judge_is_named(part, body, problem):
    base = "Judge" if part == "judge" else "Role"
    keys = plugin(f"class Part({base}):\n {body}\nclass Mine(Protocol): {part} = Part")
    with pytest.raises(testbed.RunError, match=problem):
        run("echo", keys | {"slots": 2})
