"""A power flow linearised about one operating point: J·dV = B·dS, and outputs that are linear in dV.

Loads do not answer their voltage in an analytic way, so everything is real: dV holds the real parts of
all node voltages, and then their imaginary parts.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.sparse import csc_array, csr_array, hstack
from scipy.sparse.linalg import splu

from dss_voltvar.basics.arrays import Array, Indices

#: The rows of `Outputs.totals`.
LOSS_KW, SOURCE_KW, SOURCE_KVAR = range(3)
#: Inputs: an inverter's kW, or its kvar.
KW, KVAR = 1 + 0j, 1j


def split(values: np.ndarray) -> Array:
    return np.concatenate([values.real, values.imag])


def on_parts(matrix: csr_array, conjugate: bool = False) -> csr_array:
    """A complex matrix on dV or its conjugate, as one on the real and imaginary parts."""
    return csr_array(hstack([matrix, (-1j if conjugate else 1j) * matrix]))


@dataclass(frozen=True, eq=False)
class Outputs:
    """Sparse matrices on dV."""

    service_pu: csr_array
    sensed_pu: csr_array
    sensed_rad: csr_array
    totals: csr_array
    signal: csr_array
    #: Complex.
    current_pu: csr_array


@dataclass(frozen=True, eq=False)
class Linearised:
    #: The change in the current that leaves each node, through the network and the loads.
    jacobian: csc_array
    #: (2·nodes, N): the current that each inverter injects per kW, and per kvar.
    per_kw: csc_array
    per_kvar: csc_array

    @cached_property
    def _factors(self) -> Any:
        return splu(
            self.jacobian, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    def factorise(self) -> bool:
        """Returns whether that can be done."""
        try:
            return self._factors is not None
        except RuntimeError:
            return False

    def volts(self, unit: complex, inverters: Indices) -> Array:
        """(2·nodes, inverters): dV per kW or kvar of each."""
        inputs = (self.per_kw if unit == KW else self.per_kvar)[:, inverters]
        return self._factors.solve(inputs.toarray(order="F"))

    def volts_per(self, kva: np.ndarray) -> Array:
        """dV for complex changes (N, ...) of all inverters."""
        return self._factors.solve(self.per_kw @ kva.real + self.per_kvar @ kva.imag)

    def per_inverter_kvar(self, rows: csr_array) -> Array:
        """(rows, N): some outputs' answer to every inverter, at one solve for each output."""
        return self.pulled(rows.toarray().T).T

    def pulled(self, outputs: Array) -> Array:
        """The same for outputs that are the columns of an array, as (N, outputs)."""
        return self.per_kvar.T @ self._factors.solve(outputs, trans="T")


class Responder(Protocol):
    """Whatever tells dV: the factorised matrix, or the engine itself."""

    def volts(self, unit: complex, inverters: Indices) -> Array: ...
