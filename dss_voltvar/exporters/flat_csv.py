"""One table of every setting, for a spreadsheet."""

import re
from collections.abc import Iterator

from dss_voltvar.designs.rules import DIGITS, Rules

from .checks import Decoded, check_decoded
from .choice import Choice
from .grids import Grid
from .settings import Setting, settings_of
from .spreadsheet import number_cell, table_bytes, text_cell
from .volt_watt import WattSetting

_V_COLUMNS = ("v1_pu", "v2_pu", "v3_pu", "v4_pu")
_Q_COLUMNS = ("q1_pu", "q2_pu", "q3_pu", "q4_pu")


def _watt_cells(watt: WattSetting) -> dict[str, str]:
    cells = {
        "watt_base": "available" if watt.of_available else "max_kw",
        "watt_response_time_s": number_cell(watt.response_time_s),
    }
    for k, (v_pu, p_pu) in enumerate(zip(watt.v_pu, watt.p_pu, strict=True), 1):
        cells |= {f"watt_v{k}_pu": number_cell(v_pu), f"watt_p{k}_pu": number_cell(p_pu)}
    return cells


def _row(setting: Setting) -> dict[str, str]:
    inverter = setting.inverter
    numbers = {
        "kva": inverter.kva,
        "inject_kvar": inverter.inject_kvar,
        "absorb_kvar": inverter.absorb_kvar,
        "vref_pu": setting.vref_pu,
        **dict(zip(_V_COLUMNS, setting.v_pu, strict=True)),
        **dict(zip(_Q_COLUMNS, setting.q_pu, strict=True)),
        **{f"q{k}_kvar": q_pu * inverter.kva for k, q_pu in enumerate(setting.q_pu, 1)},
        "response_time_s": setting.response_time_s,
    }
    return {
        "inverter": text_cell(inverter.name),
        # Buses are often called 0012 or 1e5. With a class in front, like inverters, they stay text.
        "bus": f"Bus.{inverter.bus}",
        "period": setting.period,
        **{column: number_cell(value) for column, value in numbers.items()},
        **setting.device_cells(),
        **(_watt_cells(setting.watt) if setting.watt else {}),
    }


def _decode(row: dict[str, str]) -> Decoded:
    def numbers(prefix: str) -> list[float]:
        return [float(cell) for column, cell in row.items() if re.fullmatch(rf"{prefix}\d+_pu", column)]

    watt = (
        ((numbers("watt_v"), numbers("watt_p")), row["watt_base"] == "available")
        if "watt_base" in row
        else None
    )
    return Decoded((numbers("v"), numbers("q")), float(row["vref_pu"]), watt)


def settings(rules: Rules) -> Iterator[list[Setting]]:
    return settings_of(rules, Grid(10.0**-DIGITS))


def files(rules: Rules, choice: Choice) -> dict[str, bytes]:
    table: list[dict[str, str]] = []
    left_out = choice.left_out(rules)
    for period, in_period in zip(rules.windows, settings(rules), strict=True):
        rows = [_row(setting) | choice.id_cells(setting.inverter.name) for setting in in_period]
        check_decoded(rules, period, list(map(_decode, rows)), [s.scale for s in in_period], "csv", left_out)
        table += rows
    return {"settings.csv": table_bytes(table, left_out)}
