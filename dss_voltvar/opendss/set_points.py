"""Set points as OpenDSS commands."""

from collections.abc import Iterable

from dss_voltvar.designs.set_points import SetPoint

from .invcontrol import safe_name


def set_point_commands(set_points: Iterable[SetPoint]) -> list[str]:
    """One Edit for each device that changes."""
    edits: dict[str, list[str]] = {}
    for point in set_points:
        if point.changed:
            edits.setdefault(point.device, []).append(f"{point.setting}={point.new:.7g}")
    return [f"Edit {safe_name(device)} {' '.join(settings)}" for device, settings in edits.items()]
