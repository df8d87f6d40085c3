"""Checks `NPts` of shapes and curves. Without it, OpenDSS drops their arrays in silence."""

from dss_voltvar.grid.feeder import STUDY_DATA

from .data import FILE_PROPERTIES, DataFiles
from .findings import Findings
from .statements import Statement
from .tokens import Param, array, number, split_array
from .vocabulary import TABLES

_ARRAYS = FILE_PROPERTIES | {
    *("Mult", "PMult", "QMult", "Hour", "Temp", "Price", "Year"),
    *("Points", "XArray", "YArray", "C_Array", "T_Array"),
}


def mend_point_counts(statements: list[Statement], data: DataFiles, findings: Findings) -> None:
    declared: dict[str, float | None] = {}
    uneven: set[str] = set()
    for statement in statements:
        if statement.kind not in TABLES or statement.verb not in ("New", "Edit"):
            continue
        key = statement.key
        _without_points(statement, findings)
        if (like := statement.get("Like")) and (
            other := f"{statement.kind}.{like.value}".lower()
        ) in declared:
            declared[key] = declared[other]
        if interval := statement.get("Interval"):
            (uneven.add if number(interval.value) == 0 else uneven.discard)(key)
        paired = key in uneven or statement.kind in ("XYcurve", "GrowthShape")
        arrays = [param for param in statement.params if param.name in _ARRAYS]
        counts = [_points(param, paired, data) for param in arrays]
        if arrays:
            _count_first(statement, arrays[0], None if declared.get(key, 0) != 0 else min(counts), findings)
        if npts := statement.get("NPts"):
            declared[key] = number(npts.value)
        for count in counts:
            if (stated := declared.get(key)) and stated != count:
                kind = "NPts differs from the number of points given, so points are cut off or missing"
                findings.warn(kind, f"{statement.place} has {count} for NPts={stated:g}")


def _without_points(statement: Statement, findings: Findings) -> None:
    """DSS C-API crashes on an XYCurve's Points."""
    points = statement.get("Points")
    if points and STUDY_DATA not in points.value:
        items = split_array(points.value)
        at = statement.params.index(points)
        statement.params[at : at + 1] = array("XArray", items[::2]), array("YArray", items[1::2])
        statement.remove("Points")
        findings.repair("Wrote the Points of curves as XArray and YArray", statement.place)


def _points(param: Param, paired: bool, data: DataFiles) -> int:
    in_pairs = param.name == "Points" or (paired and param.name in ("SngFile", "DblFile"))
    return data.count(param) // (2 if in_pairs else 1)


def _count_first(statement: Statement, first: Param, missing: int | None, findings: Findings) -> None:
    """Puts NPts before the first array. `missing` is the count to give, if no earlier command did."""
    npts = statement.get("NPts")
    position = statement.params.index(first)
    if npts and number(npts.value) != 0:
        if any(param.name == "NPts" for param in statement.params[:position]):
            return
        findings.repair("Moved NPts before the arrays that need it", statement.place)
    elif missing:
        npts = Param("NPts", str(missing))
        findings.repair("Counted the points of shapes and curves that had no NPts", statement.place)
    else:
        return
    statement.remove("NPts")
    statement.params.insert(statement.params.index(first), npts)
