"""Every class that follows a shape does so alike on every day, and in the master's mode."""

import pytest

SHAPES = """
New LoadShape.half npts=2 interval=12 mult=[0.5 0.5]
New LoadShape.fifth npts=2 interval=12 mult=[0.2 0.2]
New LoadShape.high npts=2 interval=12 mult=[1.04 1.04]
New LoadShape.long npts=4 interval=12 mult=[0.7 0.7 0.9 0.9]
New TShape.hot npts=2 interval=12 temp=[75 75]
New XYCurve.derate npts=2 xarray=[25 75] yarray=[1 0.8]
"""
AT = "bus1=a kV=12.47"
BATTERY = f"New Storage.s {AT} kWrated=100 kVA=100 kWhrated=1e5 %idlingkW=0"
FLEET = "New StorageController.c element=Line.one modedischarge=loadshape modecharge=loadshape"


@pytest.fixture
def kw_at_noon(load, plain, tmp_path):
    """On days 1 and 2, each in the mode that a study of it takes."""

    def kw_at_noon(more, element, tail=""):
        feeder, found = load(SHAPES + more, tail=tail), []
        for hour, mode in ((12, "yearly" if feeder.needs_yearly else "daily"), (36, "yearly")):
            plain.open_study(feeder, tmp_path)
            plain.solve_at(hour, mode)
            found.append(abs(plain.output(element).real))
        return found

    return kw_at_noon


@pytest.mark.parametrize(
    ("more", "element", "mode", "kw"),
    [
        (f"New Generator.g {AT} kW=100 daily=half", "Generator.g", "", 50),
        (f"New Generator.g {AT} kW=100 daily=half yearly=fifth", "Generator.g", "daily", 50),
        (f"New Generator.g {AT} kW=100 daily=half yearly=fifth", "Generator.g", "yearly", 20),
        (f"New Load.x {AT} kW=100 daily=half duty=fifth", "Load.x", "duty", 20),
        (f"New Load.x {AT} kW=100 daily=half status=exempt\nSet LoadMult=0.4", "Load.x", "", 50),
        (f"{BATTERY}\n{FLEET} yearly=half", "Storage.s", "", 50),
        ("Edit PVSystem.farm P-TCurve=derate Tyearly=hot", "PVSystem.farm", "", 640),
        ("Edit PVSystem.farm P-TCurve=derate Tduty=hot", "PVSystem.farm", "", 640),
    ],
)
def test_days_are_alike(kw_at_noon, more, element, mode, kw):
    assert kw_at_noon(more, element, mode and f"Set Mode={mode}") == pytest.approx([kw, kw], rel=2e-3)


def test_a_source_follows_the_shape_that_replaced_its_first(kw_at_noon):
    more = f"New Load.z {AT} kW=100 model=2 status=fixed\n"
    first, second = kw_at_noon(
        f"{more}Edit Vsource.source daily=half\nEdit Vsource.source daily=high", "Load.z"
    )
    assert first == pytest.approx(second, rel=1e-4) and first > 100


def test_one_yearly_shape_does_not_take_a_daily_master_out_of_its_mode(kw_at_noon):
    more = f"New Load.x {AT} kW=100 daily=half yearly=long\nEdit Load.town yearly=fifth\n"
    more += f"New Load.y {AT} kW=10 yearly=long"
    assert kw_at_noon(more, "Load.x", "Set Mode=daily") == pytest.approx([50, 90], rel=2e-3)


def test_shapes_tell_their_peak_and_energy(load):
    shapes = {shape.name: shape for shape in load("Set LoadMult=0.5").shapes}
    homes, sun = shapes["homes"], shapes["sun"]
    assert (homes.kind, homes.peak_min, homes.peak_kw) == ("load", 18 * 60, 250)
    assert homes.kwh_per_day == pytest.approx(250 * 6 * (0.3 + 0.5 + 1 + 0.4))
    assert (sun.kind, sun.peak_min, sun.peak_kw, sun.source) == ("solar", 12 * 60, 800, "the model")
