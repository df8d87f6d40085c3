"""Ways to lay the synthetic days out in a file, and what must then be read."""

import numpy as np
import pytest
from profiles.downloads import JUNE, at, hour, later, lines, load, moments, sun


def said(profiles, *words):
    return any(all(word in note for word in words) for note in profiles.repairs + profiles.warnings)


def other(t):
    """Unlike the load, and at times above it."""
    return round(0.5 + 0.3 * float(np.cos(hour(t) / 2)), 4)


def mean(shape, t, minutes=60):
    return shape(later(t, minutes / 120))


def is_day(t):
    return 8 <= t.hour < 20 and t.weekday() < 5


def net(t):
    return round(load(t) - sun(t), 6)


def total_until(t, rate):
    return round(sum(rate(m) for m in moments(days=4) if m < t), 6)


def assert_load(profiles, days=(1, 2)):
    """Half an hour early or late would make the flanks of the peak differ by a quarter."""
    for day in days:
        found = [at(profiles, "load", hours, day) for hours in (3, 12, 17, 21)]
        assert np.divide(found, at(profiles, "load", 12)) == pytest.approx([1, 1, 1.625, 1.625], rel=2e-3)


def wide(header, row, **span):
    return lines(f"time,{header}", lambda t: ",".join(map(str, [t, *row(t)])), **span)


def long(header, rows, **span):
    return lines(header, lambda t: "\n".join(rows(t)), **span)


def blocks(title, header, row, parts, days=2):
    """For each day and part, a title, a header and the day's rows."""
    return "Account,1\n\n" + "\n".join(
        title.format(part, day) + lines(header.format(part), lambda t, k=k: row(t, k), start=day, days=1)
        for day in moments(days=days, step_min=1440)
        for k, part in enumerate(parts)
    )


def two_steps(header, row, first=60, second=15):
    both = moments(days=1, step_min=first), moments(later(JUNE, 24), days=2, step_min=second)
    return "\n".join(
        [header, *(row(t, step) for step, ts in zip((first, second), both, strict=True) for t in ts)]
    )


def nem12(*steps):
    def day(start, step):
        kwh = ",".join(f"{mean(load, t, step) * step / 60:.8f}" for t in moments(start, 1, step))
        return f"200,6001,E1,E1,E1,N1,7,KWH,{step:02},\n300,{start:%Y%m%d},{kwh},A"

    return "\n".join(day(later(JUNE, 24 * k), step) for k, step in enumerate(steps))


def split(t, k):
    """Two parts of unlike shapes that make the load."""
    return round(load(t) * (other(t) if k else 1 - other(t)), 6)


def assert_only_load(profiles):
    assert list(profiles.series) == ["load"]
    assert_load(profiles)
    assert not said(profiles, "stand for") and not said(profiles, "Long gaps")
