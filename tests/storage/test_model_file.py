"""A model's dense attributes beside its operators, and the whole of it through model.npz."""

import inspect
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest
from tiny import HOURS, LINE, customers, master, radial_model

import dss_voltvar as vv
from dss_voltvar.grid.sensitivity import Sensitivity

#: The arguments of the first release, in its order.
RELEASED = """feeder inverters service_names timeline x_pu_per_kvar r_pu_per_kw x_sensed_pu_per_kvar
r_sensed_pu_per_kw scenarios slow loss_kw_per_kvar loss_kw_per_kvar2 linearity controllers tolerance_pu
single_phase shapes_digest"""


def same(one, other):
    if isinstance(one, Sensitivity):
        return same(one.dense(), other.dense())
    if is_dataclass(one):
        return all(same(getattr(one, field.name), getattr(other, field.name)) for field in fields(one))
    if isinstance(one, tuple):
        return len(one) == len(other) and all(map(same, one, other))
    return np.array_equal(one, other)


def test_the_released_constructor_and_attributes_keep_working():
    model, names = radial_model(0), RELEASED.split()
    assert list(inspect.signature(vv.GridModel).parameters)[: len(names)] == names
    parts = {name: getattr(model, name) for name in names}
    assert same(vv.GridModel(*parts.values()), model) and same(vv.GridModel(**parts), model)
    doubled = replace(model, x_pu_per_kvar=2 * model.x_pu_per_kvar)
    assert doubled.service_per_kvar.apply(np.ones(4)) == pytest.approx(2 * model.x_pu_per_kvar.sum(axis=1))
    with pytest.raises(ValueError, match="read-only"):
        model.x_sensed_pu_per_kvar[0, 0, 0] = 1


@pytest.mark.parametrize("amps", [30, 9000], ids=["watched", "nothing watched"])
def test_an_extracted_model_is_stored_whole(tmp_path, amps):
    bank = """New Capacitor.c bus1=mid kv=12.47 kvar=300
    New CapControl.c capacitor=c element=Line.first type=kvar ptratio=1 ctratio=1 on=250 off=-200"""
    body = f"New Line.feed bus1=src bus2=in {LINE} normamps={amps}{customers('in')}{bank}"
    model = vv.extract(master(tmp_path, body), **HOURS)
    model = replace(model, weights=np.arange(model.timeline.steps) + 1.0)
    assert bool(model.equipment.names) == (amps == 30)
    assert same(vv.GridModel.load(model.save(tmp_path / "out")), model)
