"""One table of every setting, for a spreadsheet."""

from dss_voltvar.values.rules import DIGITS, Rules

from .checks import check_encoded
from .per_inverter import Setting, settings_of
from .spreadsheet import csv_bytes, number_cell, text_cell

_V_COLUMNS = ("v1_pu", "v2_pu", "v3_pu", "v4_pu")
_Q_COLUMNS = ("q1_pu", "q2_pu", "q3_pu", "q4_pu")


def _row(setting: Setting) -> dict[str, str]:
    inverter = setting.inverter
    numbers = {
        "kva": inverter.kva,
        "inject_kvar": inverter.inject_kvar,
        "absorb_kvar": inverter.absorb_kvar,
        "vref_pu": round(setting.vref_pu, DIGITS),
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
    }


def files(rules: Rules) -> dict[str, bytes]:
    table: list[dict[str, str]] = []
    for period in rules.windows:
        curves = period.curves.rounded(DIGITS, 10.0**-DIGITS)
        rows = [_row(setting) for setting in settings_of(rules, str(period.window), curves)]
        points = (([float(row[c]) for c in _V_COLUMNS], [float(row[c]) for c in _Q_COLUMNS]) for row in rows)
        check_encoded(rules, period, points, "csv")
        table += rows
    return {"settings.csv": csv_bytes([list(table[0]), *(list(row.values()) for row in table)])}
