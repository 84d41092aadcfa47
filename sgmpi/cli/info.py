"""`sgmpi info`"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from sgmpi.cli.options import Args, add_command
from sgmpi.cli.outcome import Outcome, labelled
from sgmpi.errors import CaseError

if TYPE_CHECKING:
    from sgmpi.case import Case

_LIBRARIES = ("sgmpi", "petsc", "mpi", "hdf5")


def add_parser(commands: Any) -> None:
    summary = "say what a results file holds, and whether its run is complete"
    parser = add_command(commands, "info", summary, "sgmpi info ring.h5", execute, False)
    parser.add_argument("file", type=Path, metavar="FILE", help="a results file")


def execute(args: Args) -> Outcome:
    from sgmpi.output.budget import Budget
    from sgmpi.output.lock import is_locked
    from sgmpi.output.results import StoredRun

    with StoredRun(args.file) as run:
        case, attributes, rows = run.case, run.attributes, len(run.saved.rows)
        energy = None
        if rows:
            budget = Budget()
            budget.add(run.series)
            energy = budget.summary(run.series["energy"][-1])
        data = {
            "status": "complete" if run.complete else "incomplete",
            "complete": run.complete,
            "running": is_locked(args.file),
            "name": case.name,
            "title": case.title,
            "nodes": [case.x.nodes, case.y.nodes],
            **({"layers": case.layers} if case.stack else {}),
            "scheme": vars(case.scheme),
            "dt": case.dt,
            "end": case.end,
            "time": float(run.time[-1]) if len(run.time) else None,
            "stop_time": run.stop_time(),
            "frames": len(run.time),
            "frames_planned": len(run.planned.frames),
            "frame_nodes": [run.x.size, run.y.size],
            "window": _window(run),
            "fields": list(case.output.fields),
            "dtype": case.output.dtype,
            "rows": rows,
            "series": list(run.series),
            "arrays": {
                array.key: f"from Python, {array.held.description}"
                if array.held
                else str(array.path)
                for array in case.array_files
            },
            "energy": energy,
            "checkpoint": _checkpoint(run, args.file),
            "ranks": int(attributes.get("ranks", 0)),
            "command": attributes.get("command"),
            "versions": {name: attributes.get(f"{name}_version") for name in _LIBRARIES},
        }
    return Outcome(data, _describe(data, case))


def _window(run: Any) -> dict[str, list[float]] | None:
    """Return the first and the last saved node along each axis that `output.window` limits."""
    names = run.case.output.window or ()
    return {name: getattr(run, name)[[0, -1]].tolist() for name in names} or None


def _checkpoint(run: Any, path: Path) -> dict[str, Any] | None:
    from sgmpi.inputs.earlier import checkpoint_of
    from sgmpi.output.files import checkpoint_path

    if not checkpoint_path(path).exists():
        return None
    try:
        checkpoint = checkpoint_of(run, path)
    except CaseError as error:
        return {"time": None, "problem": str(error)}
    checkpoint.close()
    return {"time": run.case.time_at(checkpoint.header.step), "problem": None}


def _describe_grid(case: Case) -> str:
    nodes = "a point junction" if case.is_point else f"{case.x.nodes} x {case.y.nodes} nodes"
    if stack := case.stack:
        nodes += (
            f" in {stack.layers} layer{'s' * (stack.layers > 1)} with S = {stack.coupling:.10g}"
        )
    return f"{nodes}, dt = {case.dt:.6g}"


def _describe_frames(data: dict[str, Any]) -> str:
    if not data["fields"]:
        return "none, since output.fields is empty"
    text = "{frames} of {frames_planned}: {0}, {1} x {2} nodes, {dtype}"
    parts = [text.format(" and ".join(data["fields"]), *data["frame_nodes"], **data)]
    for name, (low, high) in (data["window"] or {}).items():
        parts.append(f"{name} = {low:.10g}" + f" to {high:.10g}" * (high > low))
    return ", ".join(parts)


def _describe(data: dict[str, Any], case: Case) -> str:
    reached = "no frame yet" if data["time"] is None else f"t = {data['time']:.10g}"
    status = data["status"] + " (time.stop_when held)" * (data["stop_time"] is not None)
    status += " (a job is writing it)" * data["running"]
    lines = [
        ("case", "{name}: {title}".format(**data) if data["title"] else data["name"]),
        ("status", f"{status}, {reached} of {data['end']:.10g}"),
        ("grid", _describe_grid(case)),
        ("scheme", "{kind}-{space_order}-{time_order}".format(**data["scheme"])),
        ("frames", _describe_frames(data)),
        ("series", f"{data['rows']} rows: {', '.join(data['series'])}"),
    ]
    lines += [("array", f"{key}: {source}") for key, source in data["arrays"].items()]
    if data["energy"]:
        energy = "{initial:.13g} -> {final:.13g}, budget error {budget_error:.1e}"
        lines.append(("energy", energy.format(**data["energy"])))
    checkpoint = data["checkpoint"] or {"problem": "none"}
    lines += [
        ("checkpoint", checkpoint["problem"] or f"t = {checkpoint['time']:.10g}"),
        (
            "made with",
            "sgmpi {sgmpi}, PETSc {petsc}, {mpi}, HDF5 {hdf5}".format(**data["versions"]),
        ),
        ("command", f"{data['command']} (ranks: {data['ranks']})"),
    ]
    return labelled(lines)
