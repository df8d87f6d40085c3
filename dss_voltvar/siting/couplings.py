"""How a plant at each of some sites is tied to the reduced feeder."""

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.opendss.buses import factorised

from .reduction import Gauge, Reduced

#: The conductors that are watched for each site, of those that carry its plant's current.
_CARRIERS = 4
#: They are looked for among those that get at least this share of the most that any gets, per unit of rating.
_CARRIES = 0.05


class Couplings:
    """Each array is (sites, legs, readings): their change per kVA of current in one leg of one site."""

    def __init__(self, model: Reduced, sites: Indices, output: Array) -> None:
        """`output` is the plant's at each step, as a share of its kW."""
        self.model, self.sites, self.output = model, sites, output.astype(np.float32)
        count = len(model.sites[0].legs)
        legs = sites[:, None] * count + np.arange(count)
        across = model.legs.per_volt[legs.ravel()]
        volts = factorised(model.admittance).solve(1e3 * across.T.toarray().astype(complex))

        def of(gauge: Gauge) -> np.ndarray:
            return np.ascontiguousarray((gauge.per_volt @ volts).T, np.complex64).reshape(
                *legs.shape, gauge.per_volt.shape[0]
            )

        self.ports, self.relays, self.points = of(model.ports), of(model.relays), of(model.points)
        self.conductors, each = of(model.conductors), np.arange(len(sites))
        self.own = (across @ volts).T.astype(np.complex64).reshape(*legs.shape, *legs.shape)[each, :, each]
        #: (sites, legs, ports): the change of its own voltages per unit at each port.
        self.from_ports = np.ascontiguousarray(model.legs.per_port.T[legs])
        #: (S, sites, legs): those voltages without the plant.
        self.without, self.band = model.legs.without[:, legs], model.allowed.sites[sites]

        phasors = np.exp(1j * np.angle(self.without[0]))
        #: (sites,): R + jX, in per unit of its own voltage per kW and per kvar.
        self.impedance = np.einsum("sl,slk,sk->s", phasors, self.own, phasors.conj()) / count**2
        filled = [self._filling_kw(site) for site in range(len(sites))]
        #: The conductors that these plants fill first, and (sites,) the kW of that in a linear model.
        self.carriers = np.unique(np.concatenate([conductors for conductors, _ in filled]))
        self.filling_kw = np.array([kw for _, kw in filled])

    def _filling_kw(self, site: int) -> tuple[Indices, float]:
        """The least P of any step at which |I + a·P| reaches a conductor's limit."""
        model, allowed_pu = self.model, self.model.allowed.loading_pu
        reach = np.abs(self.conductors[site]).max(axis=0) / allowed_pu
        near, steps = np.flatnonzero(reach > _CARRIES * reach.max(initial=0)), np.flatnonzero(self.output > 0)
        currents = self.output[steps, None] / self.without[steps, site].conj() / self.without.shape[2]
        per_kw, before = (
            currents @ self.conductors[site][:, near],
            model.conductors.without[np.ix_(steps, near)],
        )
        size = np.abs(per_kw).clip(1e-12)
        along = (before * per_kw.conj()).real / size
        room = np.sqrt(along**2 + allowed_pu[near] ** 2 - np.abs(before) ** 2) - along
        kw = (room / size).min(axis=0, initial=np.inf)
        return near[np.argsort(kw)[:_CARRIERS]], float(kw.min(initial=np.inf))
