"""The free energy of a case as a function of u. States at rest are where its gradient R is 0.

    R(u) = K u - b + w Σ c V'(u)        H(u) = ∂R/∂u = K + diag(w Σ c V''(u))

K holds the operator and the springs. b holds F, the sides' data and the jumps. All rows are divided
by hx hy. The unknowns are this rank's free nodes, as a flat array in the DMDA's order.
"""

from __future__ import annotations

import math
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from sgmpi.case import Array, Case
from sgmpi.errors import CaseError, SgmpiError
from sgmpi.grid.blocks import Grid
from sgmpi.inputs.block import Inputs
from sgmpi.inputs.materials import medium_of
from sgmpi.machine.parallel import ClosedTogether, Comm, together
from sgmpi.model import at_rest
from sgmpi.model.assembly import assemble
from sgmpi.model.equation import Model
from sgmpi.model.potential_arrays import potential_at


class Landscape(ClosedTogether):
    """Making one is collective, and so is all that gives a number or uses K."""

    def __init__(self, case: Case, comm: Comm, prefers_frame: bool = False) -> None:
        """`prefers_frame` is that of `Inputs`."""
        self.case, self.comm = case, comm
        self.grid = grid = Grid(case, comm)
        try:
            self.inputs = Inputs(case, grid.block, grid.reach)
            self.inputs.prefers_frame = prefers_frame
            with together(comm):
                medium = medium_of(self.inputs)
            self.model = Model(case, grid, grid.reach, medium)
            self._choose_unknowns()
            self._freeze(case.time.start)
        except SgmpiError:
            self.close()
            raise

    def _choose_unknowns(self) -> None:
        case, grid, model, medium = self.case, self.grid, self.model, self.model.medium
        self._is_free = grid.flat(model.is_free())
        self.count = int(self.total(self._is_free))
        """The number of unknowns on all ranks."""
        if not self.count:
            raise CaseError("every node lies on a side with a given u. Use more cells")
        self._box = self.unknowns(np.outer(grid.y.weights / case.y.h, grid.x.weights / case.x.h))
        self.weights = self._box * self.unknowns(medium.cut(medium.share))
        self.area = self.total(self.weights)
        self._terms = [
            (
                self.weighted(medium.cut(medium.strengths[key].first)),
                potential,
                [self.unknowns(medium.cut(part)) for part in medium.parts[key]],
            )
            for key, potential in model.formulas.items()
        ]
        self.has_potential = model.bounds.strength > 0
        self.is_sine = all(v is None or v.is_sine for v in model.formulas.values())
        self.sine_strength = self.greatest(sum(abs(t[0]) for t in self._terms) / self.weights)
        self.wavenumber = model.bounds.wavenumber * self.has_potential
        """That of the sines in the potential, or 0 if u is no phase."""

    def _freeze(self, time: float) -> None:
        model = self.model
        with together(self.comm):
            self.source = at_rest.source_at(model, time)
            self._walls = at_rest.walls_at(model, time)
        drive = self.source
        if model.walls or model.has_jump:
            drive = drive + at_rest.imposed_tension(model, self._walls)
        self.drive = self.weighted(drive)
        """b"""

    def at_time(self, time: float) -> Landscape:
        """Return the landscape with F and the sides' data of another time. It shares all else."""
        _ = self.operator
        other = copy(self)
        other._freeze(time)
        return other

    @cached_property
    def operator(self) -> Operator:
        return Operator(self)

    @cached_property
    def masses(self) -> Array:
        return self.weighted(at_rest.mass_at_rest(self.model))

    def local(self, u: Array, order: int) -> Array:
        """Return w Σ c V'(u) (order 1) or w Σ c V''(u) (order 2). They need not be finite."""
        total = np.zeros(u.size)
        for strength, potential, parts in self._terms:
            values = potential_at(potential, u, parts, order)
            total += strength * (values if self.is_sine else np.where(strength != 0, values, 0.0))
        return total

    def unknowns(self, values: Any) -> Array:
        """Pick the unknowns from values on the owned nodes."""
        return self.grid.flat(values)[self._is_free]

    def weighted(self, values: Any) -> Array:
        """Pick them from a term of the equation, which has ρ in it, and give them their weights."""
        return self._box * self.unknowns(values)

    def nodes(self, values: Array) -> Array:
        """Return the owned nodes, with these values at the unknowns and 0 elsewhere."""
        flat = np.zeros(self._is_free.size)
        flat[self._is_free] = values
        return self.grid.nodes_of(flat)

    def field(self, u: Array) -> Array:
        """Return u on the owned nodes, with its Dirichlet data."""
        return self.nodes(u) + self.model.layout.nodes_of(self._walls)

    def means(self, u: Array) -> Array:
        """Return the mean of u in each layer."""
        sums = np.atleast_1d(self.model.layer_sums(self.field(u)))
        return np.array(self.grid.add_up(sums)) * (self.case.layers / self.model.area)

    def total(self, values: Any) -> float:
        return self._over_ranks(float(values.sum()), MPI.SUM)

    def dot(self, a: Array, b: Array) -> float:
        return self._over_ranks(float(a @ b), MPI.SUM)

    def greatest(self, values: Array) -> float:
        """Return the greatest value, which is infinite if any is NaN."""
        value = float(values.max(initial=-math.inf))
        return self._over_ranks(math.inf if math.isnan(value) else value, MPI.MAX)

    def rms(self, forces: Array) -> float:
        """Return the root mean square of forces/w."""
        return math.sqrt(self.dot(forces, forces / self.weights) / self.area)

    def _over_ranks(self, value: float, op: Any) -> float:
        if self.grid.is_alone:
            return value
        values = np.array([value])
        self.comm.Allreduce(MPI.IN_PLACE, values, op=op)
        return values.item()

    def close(self) -> None:
        self.grid.close()


class Operator:
    """K on the unknowns of a landscape, and the scales that it sets. Making one is collective."""

    def __init__(self, landscape: Landscape) -> None:
        case, grid, model = landscape.case, landscape.grid, landscape.model
        springs = at_rest.springs(model)
        self.matrix = assemble(model, model.operator, (1.0, 0.0), springs, if_empty=0.0)
        if landscape.count < case.nodes:
            rows = np.flatnonzero(grid.flat(model.is_free())) + self.matrix.getOwnershipRange()[0]
            free = grid.keep(PETSc.IS().createGeneral(rows.astype(PETSc.IntType), grid.comm))
            free.setBlockSize(case.layers)
            whole, self.matrix = self.matrix, grid.keep(self.matrix.createSubMatrix(free, free))
            whole.destroy()
        self._u, self._product = map(grid.keep, self.matrix.createVecs())
        self.diagonal: Array = self.matrix.getDiagonal(self._product).array_r.copy()
        self.top = landscape.rms(self.diagonal) * math.sqrt(case.layers)
        """About the stiffness of the shortest waves, which sets the round-off of K u."""
        mean = landscape.total(self.diagonal) / landscape.area
        lengths = [axis.stop - axis.start for axis in case.axes]
        self.softest = mean / (sum(axis.h**-2 for axis in case.axes) * max(lengths) ** 2)
        """About the stiffness of the longest waves."""
        anchoring = landscape.total(landscape.weighted(model.layout.nodes_of(springs)))
        self.is_anchored = bool(model.walls or anchoring)
        """Whether a side resists a uniform shift of u."""
        if anchoring and not model.walls:
            self.softest = min(self.softest, anchoring / landscape.area)

    def times(self, u: Array) -> Array:
        """Return K u, as a view that the next call overwrites."""
        self._u.setArray(u)
        self.matrix.mult(self._u, self._product)
        return self._product.array_r
