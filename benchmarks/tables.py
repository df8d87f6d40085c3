"""From the stored results to Markdown. An entry that has no record has no row."""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence

from .entries import CAPACITIES, DESIGNS, FEEDERS, TIMED
from .store import Record, Results

Rows = Iterator[Sequence[object]]

_TITLES = {
    "none": "No control",
    "ieee_default": "IEEE default",
    "default_retuned": "New set points alone",
    "designed": "Designed",
}
_HEADINGS = {
    "deviation": "Deviation",
    "excess_pu_minutes": "Excess",
    "loss_kwh": "Losses, MWh",
    "load_kwh": "Loads, MWh",
    "curtailed_kwh": "Curtailed, MWh",
    "max_loading_percent": "Loading, %",
    "v_min_pu": "Lowest voltage, pu",
    "tap_operations": "Tap moves",
    "tap_reversals": "Reversals",
}
_COMPARED = ("none", "ieee_default", "designed")


def _cell(value: object) -> str:
    """Three digits, or all before the point."""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 99.95 or not value else f"{value:#.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value or "")


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A first cell that repeats the one above is left empty."""
    lines, above = [f"| {' | '.join(header)} |", "|---" * len(header) + "|"], None
    for first, *rest in rows:
        cells, above = [None if first == above else first, *rest], first
        lines.append("|" + "".join(f" {text} |" if text else " |" for text in map(_cell, cells)))
    return "\n".join(lines)


def _figures(run: Record, keys: Sequence[str]) -> list[object]:
    def figure(key: str) -> object:
        if key.startswith("tap_"):
            return round(run[key])
        return round(run[key] / 1e3, 3) if key.endswith("_kwh") else float(run[key])

    return list(map(figure, keys))


def _marked(title: str, record: Record) -> str:
    return title + " (fails)" * (record.get("passed") is False)


def _runs(record: Record, keys: Sequence[str]) -> Rows:
    for name, title in _TITLES.items():
        if name in record["runs"]:
            is_ours = name in ("default_retuned", "designed")
            yield _marked(title, record) if is_ours else title, *_figures(record["runs"][name], keys)


def _of_runs(name: str, *keys: str) -> Callable[[Results], str]:
    return lambda results: _table(["Run", *(_HEADINGS[key] for key in keys)], _runs(results[name], keys))


def _suite(results: Results, name: str) -> dict[str, Record]:
    """The record of each feeder that has one."""
    return {feeder: results[name.format(feeder)] for feeder in FEEDERS if name.format(feeder) in results}


def _unseen(results: Results) -> str:
    keys = ("deviation", "excess_pu_minutes", "loss_kwh", "max_loading_percent", "tap_operations")
    titles = {"hand-set/{}": "Hand-set curve"}
    titles |= {name: f"`{options}`" if options else "Designed" for name, (options, _) in DESIGNS.items()}

    def rows() -> Rows:
        for feeder, baselines in _suite(results, "baselines/{}").items():
            yield from ((feeder, *row) for row in _runs(baselines, keys))
            for name, title in titles.items():
                if record := results.get(name.format(feeder)):
                    yield feeder, _marked(title, record), *_figures(record["unseen"], keys)

    return _table(["Feeder", "Run", *(_HEADINGS[key] for key in keys)], rows())


def _set_points(results: Results) -> str:
    def rows() -> Rows:
        for feeder, record in _suite(results, "set-points/{}").items():
            deviation = {name: run["deviation"] for name, run in record["runs"].items()}
            default, alone = deviation["ieee_default"], deviation.get("default_retuned")
            shares = (1 - alone / default, 1 - deviation["designed"] / alone) if alone else ()
            yield _marked(feeder, record), *([f"{100 * share:.0f} %" for share in shares] or ["", ""])

    return _table(["Feeder", "New set points remove", "Of the rest, designed curves remove"], rows())


def _delays(results: Results) -> str:
    keys = ("tap_operations", "tap_reversals", "deviation", "excess_pu_minutes")
    records = _suite(results, "delays/{}")
    rows = ((feeder, *row) for feeder, record in records.items() for row in _runs(record, keys))
    return _table(["Feeder", "Run", *(_HEADINGS[key] for key in keys)], rows)


def _capacity(results: Results) -> str:
    def rows() -> Rows:
        for name, (feeder, options) in CAPACITIES.items():
            title = _marked(f"{feeder}, `{options}`" if options else feeder, results[name])
            for limit, key in (("voltage", "scale"), ("ratings", "thermal_scale")):
                yield title, limit, *(results[name]["runs"][run][key] for run in _COMPARED)

    return _table(["Feeder", "Limit", *(_TITLES[run] for run in _COMPARED)], rows())


def _cost(record: Record) -> tuple[object, ...]:
    seconds, peak_mb = (record.get(key) and round(record[key]) for key in ("seconds", "peak_mb"))
    return seconds, record.get("replays") and f"{record['replays']:.2g}", peak_mb


def _speed(results: Results) -> str:
    titles = ("The example's synthetic year", "ieee8500, half a year", "ieee8500, half a year, set points")
    records = zip(titles, (results[name] for name in ("example/year", *TIMED)), strict=True)
    rows = ((_marked(title, record), *_cost(record)) for title, record in records if record.get("seconds"))
    return _table(["Study", "Seconds", "Replays", "Peak MB"], rows)


def _scale(results: Results) -> str:
    titles = {"ckt24-one-in-ten": "ckt24, one home in ten", "ckt24": "ckt24, every home"}

    def rows() -> Rows:
        for name in (*titles, "synthetic"):
            record = results[f"scale/{name}"]
            deviations = (record["runs"][run]["deviation"] for run in _COMPARED)
            yield _marked(titles.get(name, name), record), record["inverters"], *_cost(record), *deviations

    costs = ["Seconds", "Replays", "Peak MB"]
    return _table(
        ["Feeder", "Inverters", *costs, "Deviation, no control", "IEEE default", "Designed"], rows()
    )


def _commits(results: Results) -> str:
    commits = sorted({record["commit"] for record in results.values()})
    text = f"The figures were measured at commit{'s' * (len(commits) > 1)} {', '.join(commits)}."
    return textwrap.fill(text, 120)


def _change(ratios: Sequence[float]) -> str:
    """As in `9 to 35 % lower`, or `21 % lower to 5 % higher`."""
    least, most = (round(100 * (ratio - 1)) for ratio in (min(ratios), max(ratios)))
    if least < 0 < most:
        return f"{-least} % lower to {most} % higher"
    sizes = " to ".join(map(str, sorted({abs(least), abs(most)})))
    return f"{sizes} % {'lower' if least < 0 else 'higher'}"


def _headline(results: Results) -> str:
    fixed_taps, regulated = FEEDERS[:1], FEEDERS[1:]
    kinds = (
        ("Curves alone, where taps are fixed", "curves/{}", fixed_taps),
        ("The same with `--stability fleet`", "fleet/{}", fixed_taps),
        ("Curves alone, with regulators", "curves/{}", regulated),
        ("With `--set-points`", "set-points/{}", regulated),
    )

    def rows() -> Rows:
        for title, name, feeders in kinds:
            runs = {f: record["unseen"] for f, record in _suite(results, name).items() if f in feeders}
            default = {feeder: results[f"baselines/{feeder}"]["runs"]["ieee_default"] for feeder in runs}
            ratios = ([runs[f][key] / default[f][key] for f in runs] for key in ("deviation", "loss_kwh"))
            inside = sum(not run["excess_pu_minutes"] for run in runs.values())
            yield title, *map(_change, ratios), f"{inside} of {len(runs)}"

    header = ["Against IEEE 1547's default curves", "Voltage deviation, a squared measure", "Losses"]
    table = _table([*header, "Feeders always inside Range A"], rows())
    replays, large = results["set-points/ieee8500"].get("replays"), results["scale/synthetic"]
    costs = []
    if replays:
        costs.append(
            f"A design with set points for half a year of the IEEE 8500-node feeder takes "
            f"{replays:.2g} times as long as plain OpenDSS needs to run the default curves over those days."
        )
    if large["peak_mb"]:
        costs.append(
            f"A synthetic feeder with {large['inverters']:,} inverters takes {large['peak_mb'] / 1e3:.1f} GB."
        )
    return f"{table}\n\n{textwrap.fill(' '.join(costs), 120)}"


BLOCKS: dict[str, Callable[[Results], str]] = {
    "headline": _headline,
    "commits": _commits,
    "unseen": _unseen,
    "set-points": _set_points,
    "energy": _of_runs("set-points/ieee123/energy", "load_kwh", "loss_kwh", "v_min_pu", "excess_pu_minutes"),
    "volt-watt": _of_runs("volt-watt/ieee123_fixed_taps", "curtailed_kwh", "excess_pu_minutes", "loss_kwh"),
    "delays": _delays,
    "capacity": _capacity,
    "speed": _speed,
    "scale": _scale,
}
