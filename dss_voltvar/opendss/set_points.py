"""Set points as OpenDSS commands."""

from collections.abc import Iterable, Iterator

from dss_voltvar.designs.set_points import BankState, SetPoint

from .invcontrol import safe_name


def _bank_commands(bank: BankState) -> Iterator[str]:
    states = " ".join("1" if step < bank.closed_steps else "0" for step in range(bank.steps))
    yield f"Edit {safe_name(bank.name)} States=[{states}]"
    yield f"{'Close' if bank.closed_steps else 'Open'} {safe_name(bank.name)} Term=1"


def set_point_commands(set_points: Iterable[SetPoint]) -> list[str]:
    """One Edit for each device that changes.

    Any Edit of a CapControl closes its bank's switch and leaves the steps off. The control then takes the
    empty bank for closed, and never closes it on low voltage. So the bank is put back as it was.
    """
    edits: dict[str, list[SetPoint]] = {}
    for point in set_points:
        if point.is_scripted:
            edits.setdefault(point.device, []).append(point)
    lines = []
    for device, points in edits.items():
        lines.append(f"Edit {safe_name(device)} {' '.join(f'{p.setting}={p.new:.7g}' for p in points)}")
        if bank := points[0].bank:
            lines += _bank_commands(bank)
    return lines
