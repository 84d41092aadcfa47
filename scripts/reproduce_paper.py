#!/usr/bin/env python3
"""Write every table and figure of the paper's section 5 into a folder.

    python scripts/reproduce_paper.py paper/

It also runs under mpiexec. The exit code is 1 if a table misses its expected values.
"""

import argparse
import sys
from pathlib import Path

import sgmpi
from sgmpi.errors import SgmpiError
from sgmpi.machine.parallel import launcher_rank, on_root, start_petsc, world

# The other modules are imported after start_petsc, which decides what h5py and NumPy load.

WAVE_FIGURES = {1: (0, 0.8), 2: (1.5, 3)}
RING_FIGURES = {3: 0, 4: 2, 5: 4, 6: 6, 7: 50}
RUNS = {
    "standing-wave": {
        "domain.h": 0.025,
        "time.dt": 0.1,
        "time.end": 3,
        "output.times": [time for times in WAVE_FIGURES.values() for time in times],
    },
    "ring": {"output.times": list(RING_FIGURES.values())},
}


def prepare(folder: Path, overwrite: bool) -> None:
    from sgmpi.output.files import failing_as

    with failing_as(sgmpi.CaseError, folder):
        if folder.is_dir() and any(folder.iterdir()) and not overwrite:
            raise sgmpi.CaseError(f"{folder} is not empty. Add --overwrite, or name a new folder")
        folder.mkdir(parents=True, exist_ok=True)


def draw_wave(path: Path, suffix: str) -> None:
    """At t = 0 the numerical solution is the exact one, which the paper draws there."""
    from sgmpi.output.results import StoredRun
    from sgmpi.plots.colours import add_colour_bar, colour_scale
    from sgmpi.plots.fields import Field
    from sgmpi.plots.style import at_time, new_figure, save, styled
    from sgmpi.plots.surfaces import draw_surface

    with StoredRun(path) as run, styled():
        u = Field(run, "u")
        scale = colour_scale("u", (u[frame] for frame in range(run.time.size)))
        for number, times in WAVE_FIGURES.items():
            figure = new_figure(8.4, 3.4, "Standing wave, h = 0.025, Δt = 0.1")
            for place, time in enumerate(times, start=1):
                axes = figure.add_subplot(1, 2, place, projection="3d")
                draw_surface(axes, u.x, u.y, u[abs(run.time - time).argmin()], scale, u.label)
                axes.set_title(at_time(time))
            add_colour_bar(axes, scale, u.label)
            save(figure, path.with_name(f"figure{number}.{suffix}"))


def write(folder: Path, report: dict, suffix: str) -> None:
    from sgmpi.studies.table import write_table

    for name in ("table1", "table2", "table3"):
        write_table(folder / f"{name}.csv", list(report[name][0]), report[name])
    draw_wave(folder / "standing-wave.h5", suffix)
    for number, time in RING_FIGURES.items():
        figure = folder / f"figure{number}.{suffix}"
        sgmpi.plot(folder / "ring.h5", "surface", figure, times=time, overwrite=True)
    print(f"{folder}: 3 tables, with {report['mismatches']} mismatches, and 7 figures")


def reproduce(args: argparse.Namespace) -> int:
    start_petsc()
    from sgmpi.case import case_from_toml, example_text
    from sgmpi.studies.verification import verify

    comm = world()
    on_root(comm, lambda: prepare(args.folder, args.overwrite))
    report = verify(comm, args.solver)
    for name, settings in RUNS.items():
        # By its text, since a file of that name in the working directory would take its place.
        example = case_from_toml(example_text(name), name)
        case = sgmpi.load_case(example, settings | {"solver.method": args.solver})
        sgmpi.run(case, args.folder / f"{name}.h5", overwrite=True)
    on_root(comm, lambda: write(args.folder, report, args.format))
    return int(report["mismatches"] > 0)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="made if it does not exist")
    parser.add_argument("--format", choices=("png", "pdf", "svg"), default="png")
    parser.add_argument("--solver", choices=("cg-amg", "matrix-free", "auto"), default="cg-amg")
    parser.add_argument("--overwrite", action="store_true", help="write into a folder with files")
    try:
        return reproduce(parser.parse_args())
    except SgmpiError as error:
        if launcher_rank() == 0:
            print(f"sgmpi: error: {error}", file=sys.stderr)
        return error.exit_code


if __name__ == "__main__":
    sys.exit(main())
