"""Runs every folder here that has an expected.toml. README.md describes that file."""

import sys
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest
from support import ENGINES

import dss_voltvar as vv

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

HERE = Path(__file__).parent
KEYS = {"feeder", "example", "both_engines", "load", "time", "design"}
EXPECTATIONS = {"values", "says", "never_says", "refused", "problems"}


class Results:
    """What a check's expressions can name. Each is computed when it is first asked for."""

    def __init__(self, folder, check, engine):
        self._folder, self._check, self._engine = folder, check, engine
        self._time = {"window": "11:00-13:00", "step_min": 60} | check.get("time", {})

    def __getitem__(self, name):
        if name in ("none", "as_found", "ieee_default"):
            return self.validation.runs[name].metrics
        if name == "designed":
            return self.study.validation.runs[name].metrics
        if name in ("feeder", "validation", "model", "study"):
            return getattr(self, name)
        raise KeyError(name)

    def _located(self, value):
        if isinstance(value, list):
            return [self._located(each) for each in value]
        return self._folder / value if value in {path.name for path in self._folder.iterdir()} else value

    @cached_property
    def feeder(self):
        check = self._check
        master = self._folder / check.get("feeder", "master.dss")
        options = {name: self._located(value) for name, value in check.get("load", {}).items()}
        source = vv.example(check["example"]) if "example" in check else master
        return vv.load_feeder(source, engine=self._engine, **options)

    @cached_property
    def validation(self):
        return vv.validate(self.feeder, presets="ieee1547-b", **self._time)

    @cached_property
    def model(self):
        return vv.extract(self.feeder, **self._time)

    @cached_property
    def study(self):
        return vv.run(self.feeder, **self._time, **self._check.get("design", {}))

    def messages(self):
        made = vars(self)
        verdicts = [made.get("validation"), "study" in made and self.study.validation]
        said = [text for verdict in verdicts if verdict for text in (*verdict.warnings, *verdict.failures)]
        return [*self.feeder.repairs, *self.feeder.warnings, *said]


def is_right(value, right):
    if isinstance(right, float):
        return value == pytest.approx(right, rel=1e-4)
    if not isinstance(right, dict):
        return (list(value) if isinstance(right, list) else value) == right
    assert right.keys() == {"near", "within"} or (right and right.keys() <= {"above", "below"}), right
    if "near" in right:
        return np.size(value) and np.all(np.abs(np.subtract(value, right["near"])) <= right["within"])
    low, high = right.get("above", -np.inf), right.get("below", np.inf)
    return np.size(value) and np.all(np.less(low, value) & np.less(value, high))


def has(messages, words):
    words = [words] if isinstance(words, str) else words
    return any(all(word.lower() in message.lower() for word in words) for message in messages)


def checks():
    for path in sorted(HERE.rglob("expected.toml")):
        listed = tomllib.loads(path.read_text(encoding="utf-8"))["check"]
        for count, check in enumerate(listed, start=1):
            for engine in ENGINES if check.get("both_engines") else ENGINES[:1]:
                name = f"{path.parent.relative_to(HERE).as_posix()}-{count}-{engine}"
                yield pytest.param(path.parent, check, engine, id=name)


@pytest.mark.parametrize(("folder", "check", "engine"), list(checks()))
def test_fault(folder, check, engine):
    assert check.keys() <= KEYS | EXPECTATIONS, "a key is misspelled"
    assert check.keys() & EXPECTATIONS, "the check expects nothing"
    results, expected = Results(folder, check, engine), check.get("values", {})

    def compute():
        assert results.feeder
        return {expression: eval(expression, {"np": np}, results) for expression in expected}

    if check.get("refused"):
        with pytest.raises(vv.VoltVarError) as raised:
            compute()
        messages = getattr(raised.value, "problems", [str(raised.value)])
        assert len(messages) == check.get("problems", len(messages)), messages
    else:
        for expression, value in compute().items():
            assert is_right(value, expected[expression]), f"{expression} is {value}"
        messages = results.messages()
        assert not has(messages, "no listed repair says why"), messages
    for words in check.get("says", ()):
        assert has(messages, words), f"{words} is not in {messages}"
    for words in check.get("never_says", ()):
        assert not has(messages, words), f"{words} is in {messages}"
