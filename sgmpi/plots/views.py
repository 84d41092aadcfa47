"""The part of a run that a picture shows: one layer or all, and the whole plane or a line."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sgmpi.case import Array
from sgmpi.errors import CaseError
from sgmpi.output.results import StoredRun
from sgmpi.plots.fields import MOST_POINTS, Cut, Field
from sgmpi.plots.options import Options
from sgmpi.plots.saved_axes import SavedAxis


@dataclass(frozen=True)
class View:
    run: StoredRun
    layer: int | None
    """None stands for all layers of a stack that has several."""
    cuts: tuple[Cut, ...]
    """From --cut, and from an `output.window` that is one node wide."""

    @classmethod
    def of(cls, run: StoredRun, options: Options) -> View:
        if run.time.size == 0 or run.series["time"].size == 0:
            raise CaseError(f"{run.path} has no frame yet. Wait for its run, or --resume it")
        if options.layer is not None:
            run.check_layer(options.layer)
        axes = {name: SavedAxis.of(run, name, MOST_POINTS) for name in "xy"}
        nodes = {
            name: 0 for name, axis in axes.items() if axis.nodes.size == 1 and not axis.is_whole
        }
        if options.cut:
            if run.case.dimensions == 1:
                options.refuse(["cut"], f"{run.path}, which is not a 2D run")
            name, place = options.cut
            nodes[name] = _nearest_line(axes[name], name, place)
        layer = 0 if run.case.layers == 1 else options.layer
        return cls(run, layer, tuple(Cut(*item) for item in nodes.items()))

    @property
    def is_layered(self) -> bool:
        return self.layer is None

    @property
    def is_one_of_many(self) -> bool:
        """Whether the view leaves out other layers."""
        return not self.is_layered and self.run.case.layers > 1

    @property
    def dimensions(self) -> int:
        return self.run.case.dimensions - self.run.case.is_point - len(self.cuts)

    @property
    def has_frames(self) -> bool:
        """Whether there is a field to draw over a line or a plane."""
        return bool(self.run.case.output.fields and self.dimensions)

    @property
    def has_fluxons(self) -> bool:
        """Whether u is saved, and is the phase of a junction."""
        potential = self.run.case.equation.potential
        return self.run.u is not None and (potential is None or potential.is_sine)

    @property
    def places(self) -> list[str]:
        return [f"{name} = {getattr(self.run, name)[node]:.6g}" for name, node in self.cuts]

    @property
    def title(self) -> str:
        run = self.run
        notes = [f"layer {self.layer}"] * self.is_one_of_many + self.places
        if not run.complete:
            notes.append(f"incomplete: t = {run.time[-1]:.6g} of {run.case.end:.6g}")
        return f"{run.case.title} ({', '.join(notes)})".strip() if notes else run.case.title

    def field(self, name: str) -> Field:
        return Field(self.run, name, self.layer, self.cuts[0] if self.cuts else None)

    def layer_fields(self, name: str, layers: list[int]) -> list[Field]:
        """Return a Field for each of these layers, whose captions name it."""
        fields = [replace(self, layer=layer).field(name) for layer in layers]
        for layer, field in zip(layers, fields, strict=True):
            field.prefix = f"layer {layer}, "
        return fields

    def on_a_line(self) -> View:
        """Return this view, or of a plane the line along x through the middle of the region."""
        if self.dimensions < 2:
            return self
        run = self.run
        if run.case.domain.region is not None:
            field = replace(self, layer=0).field(run.case.output.fields[0])
            inside = field.y[~np.isnan(field[0]).all(axis=1)]
            if inside.size:
                return replace(self, cuts=(Cut("y", _nearest(run.y, inside[inside.size // 2])),))
        return replace(self, cuts=(Cut("y", run.y.size // 2),))

    def mean(self, name: str) -> Array:
        """Return the series of the mean of u or v, over the layer or over all."""
        if self.is_one_of_many:
            return self.run.column(f"layer_mean_{name}", self.layer)
        return self.run.series[f"mean_{name}"]

    @cached_property
    def phase(self) -> Array:
        """The series of the mean of u. Of several layers, it is that of the one that moved most."""
        if not self.is_layered:
            return self.mean("u")
        means = self.run.dataset("series/layer_mean_u")
        gains = means[len(self.run.saved.rows) - 1] - means[0]
        return self.run.column("layer_mean_u", int(np.abs(gains).argmax()))

    @property
    def phase_at_frames(self) -> Array:
        return np.interp(self.run.time, self.run.series["time"], self.phase)

    @property
    def is_running(self) -> bool:
        """Whether the phase has turned twice or more, so that its growth hides all else in u."""
        return bool(abs(self.phase[-1] - self.phase[0]) > 4 * math.pi)

    @property
    def skips_turns(self) -> bool:
        """Whether the phase gains over half a turn between most frames, which hides its motion."""
        gains = np.diff(self.phase_at_frames)
        return bool(gains.size and np.median(np.abs(gains)) > np.pi)


def _nearest(nodes: Array, place: float) -> int:
    return int(np.abs(nodes - place).argmin())


def _nearest_line(saved: SavedAxis, name: str, place: float) -> int:
    axis, nodes = saved.axis, saved.nodes
    low, high = axis.ends if saved.is_whole else nodes[[0, -1]]
    if not low - axis.h / 2 <= place <= high + axis.h / 2:
        raise CaseError(
            f"--cut: {name} = {place:.10g} is outside the frames, which go from "
            f"{name} = {low:.10g} to {high:.10g}"
        )
    lines = np.append(nodes, [axis.stop] * (axis.periodic and saved.is_whole))
    node = _nearest(lines, place)
    if abs(lines[node] - place) > 1e-3 * axis.h:
        message = "no saved nodes lie at %s = %.10g; the nearest are at %s = %.10g"
        logging.getLogger("sgmpi").warning(message, name, place, name, lines[node])
    return node % nodes.size
