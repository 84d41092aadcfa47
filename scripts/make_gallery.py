#!/usr/bin/env python3
"""Write docs/gallery.md and the pictures in docs/images/, by running every example.

    python scripts/make_gallery.py [NAME ...]

With names, only those pictures are drawn again. All of them take about five minutes on one core.
"""

import argparse
import re
import shlex
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parent.parent / "docs"


@dataclass(frozen=True)
class Entry:
    """`plot` and `sweep` hold the options of those commands. A sweep takes the run's place.

    A further picture of the same example has a `suffix` for its file, and no heading.
    """

    name: str
    text: str
    plot: str = ""
    sweep: str = ""
    pixels: int = 900
    suffix: str = ""

    @property
    def picture(self) -> str:
        return f"images/{self.name}{self.suffix}.png"

    def commands(self) -> list[str]:
        if self.sweep:
            first, file = f"sgmpi sweep {self.name} {self.sweep}", f"{self.name}.csv"
        else:
            first, file = f"sgmpi run {self.name}", f"{self.name}.h5"
        return [first, f"sgmpi plot {file} {self.plot}".strip()]


INTRODUCTION = """\
# Gallery

Every shipped example. `sgmpi examples NAME` prints its case file.

Only the errors of `standing-wave` are published figures (Tables 1 and 2 of the paper). The voltage
of `niobium` is sgmpi's own. All other values here are closed forms, or come from a separate serial
solver of the same scheme.
`python scripts/make_gallery.py` writes this page and its pictures.
"""

SECTIONS = {
    "The paper's tests": [
        Entry(
            "ring",
            "A ring collapses and radiates in a periodic box. The energy stays at 21.193732337659.",
            "--kind surface --times 0,2,4,6",
            pixels=1500,
        ),
        Entry(
            "standing-wave",
            "A forced wave with an exact solution. The l² error of u at t = 5 is 3.7005e-4.",
            "--kind u --times 0,1,2,3",
        ),
        Entry(
            "energy",
            "A mode oscillates between fixed sides. The energy stays at 9.968601944787.",
            "--kind u --times 0,0.15,0.35,0.7",
        ),
    ],
    "Solitons": [
        Entry(
            "line-soliton",
            "An exact kink moves along the diagonal. The largest error at t = 7 is 0.1300.",
            "--kind u --times 0,2,4,7",
        ),
        Entry(
            "orthogonal-lines",
            "Two kinks cross at right angles. The energy is 175.971378, and the mean of u is 2π.",
            "--kind energy --times 0,2,4,6",
        ),
        Entry(
            "perturbed-line",
            "Two dents run along a kink and pass through each other. The energy is 122.634806.",
            "--kind energy --times 0,3,7,11",
        ),
        Entry(
            "inhomogeneous",
            "A kink meets a spot where φ is larger. The energy is 117.483677.",
            "--kind energy --times 0,6,12,18",
        ),
        Entry(
            "damped-ring",
            "A ring shrinks and rebounds, while its energy falls from 150.783787 to 102.635448.",
            "--kind u --times 0,3,6,10",
        ),
        Entry(
            "elliptic-breather",
            "An elliptic hump oscillates about u = 0. The energy is 89.826953.",
            "--kind u --times 0,4,8,12",
        ),
        Entry(
            "four-rings",
            "A ring expands into its mirror images in two walls. The energy is 461.053099.",
            "--kind u --times 0,3,6,10",
        ),
        Entry(
            "pulson",
            "A smooth pulse breathes and radiates. `explicit-8-4` ends within 1e-5 of a Fourier "
            "solution, in 94 steps.",
            "--kind u --times 0,4,10,20 --xlim -10,10 --ylim -10,10",
        ),
        Entry(
            "breather",
            "An exact bound kink and antikink in 1D, of energy 9.6. "
            "The l² error at t = 50 is 0.00535.",
            "--kind surface --xlim -8,8 --ylim 0,25",
            pixels=760,
        ),
    ],
    "Josephson junctions": [
        Entry(
            "annular-fluxon",
            "A bias current drives a fluxon round a ring. The voltage settles at 0.194084; "
            "power balance gives 0.19405.",
            "--kind gradient",
            pixels=520,
        ),
        Entry(
            "shapiro",
            "Microwaves lock the voltage into steps: 0, 0.5 and 1 at γ = 0.3, 0.8 and 1.3.",
            sweep="--vary gamma=0:1.5:0.025",
            pixels=520,
        ),
        Entry(
            "shapiro-map",
            "Against the microwaves' amplitude, the steps' widths follow Bessel functions.",
            "--cmap turbo --clim 0,7",
            sweep="--vary amplitude=0:30:0.25 --vary gamma=0:7:0.05",
            pixels=520,
        ),
        Entry(
            "switching",
            "Noisy ramps switch at a mean current of 0.59, "
            "as [Kramers' rate](josephson.md#6-switching-currents) predicts.",
            "--of current",
            sweep="--repeat 4000",
            pixels=520,
        ),
        Entry(
            "hysteresis",
            "The voltage is 0 up to γ = 0.98. Coming down it is 2.47 at γ = 0.5, and 0 at 0.24.",
            sweep="--vary gamma=0:1.2:0.02 --carry --and-back",
            pixels=520,
        ),
        Entry(
            "fraunhofer",
            "In a field H, there is no voltage below a current near `|sin(H/2)/(H/2)|`.",
            sweep="--vary H=0:15:0.5 --vary gamma=0:1:0.04 --set time.end=100",
            pixels=520,
        ),
        Entry(
            "semifluxon",
            "Where φ changes sign, u settles into a step of π. The energy ends 2.343555 above the "
            "ground state's -20; the continuum has 8 - 4√2.",
            "--kind u --times 0,5,100",
            pixels=520,
        ),
        Entry(
            "fractional-vortex",
            "A phase jump κ = 4.5 pins κ/2π of a flux quantum, with the energy "
            "`8 (1 - cos(κ/4))` = 4.55.",
            "--kind u --times 0,3,60",
            pixels=520,
        ),
        Entry(
            "annulus",
            "A trapped fluxon circles a 2D ring. Power balance gives its speed, 0.618.",
            "--kind gradient --times 0,10,20,30",
        ),
        Entry(
            "thermal-noise",
            "Noise warms a field at rest. Its kinetic energy averages θ/2 a node, 5.12 in all.",
            pixels=1100,
        ),
    ],
    "Devices": [
        Entry(
            "disc-junction",
            "A small disc in a field carries up to `|2 J₁(HR)/(HR)|` = 0.577: no voltage at γ = "
            "0.56, some at 0.59.",
            "--kind u --times 200",
            pixels=420,
        ),
        Entry(
            "window-junction",
            "Only the window has a critical current. It rings at √(area/total inertia) = 0.7906.",
            "",
            pixels=1100,
        ),
        Entry(
            "flux-flow-oscillator",
            "Fluxons run down a taper into an RC load. The voltage is 2.78.",
            pixels=1100,
        ),
        Entry(
            "niobium",
            "A flux-flow oscillator in [laboratory units](units.md): 1.5 mA in 0.5 mT give "
            "0.66 mV.",
            pixels=1100,
        ),
        Entry(
            "phi-junction",
            "A bias of 0.5 pushes u out of its well at -π/3, and the other catches it at 1.3260.",
            "--of mean_u --xlim 0,30",
            pixels=520,
        ),
        Entry(
            "absorbed-kink",
            "A fast kink leaves, and the side takes its energy of 25.62, to 0.1%.",
            "--kind u",
            pixels=520,
        ),
    ],
    "Stacks": [
        Entry(
            "bunched-fluxons",
            "Fluxons in two layers lock, and outrun a lone junction's waves at the speed 1.12.",
            "--kind gradient --times 0,95",
        ),
        Entry(
            "fluxon-lattice",
            "The fluxons of neighbouring layers repel, and order into a triangular lattice.",
            "--kind fluxons --times 0,400",
        ),
        Entry(
            "mesa",
            "Six unlike layers of BSCCO lock to one voltage, just below the cavity mode's "
            "`π/(L√(1 + 2S))` = 11.107.",
            "--kind voltages",
        ),
        Entry(
            "mesa",
            "They stay locked as the bias rises.",
            sweep="--vary gamma=0.5:0.7:0.01 --carry --set time.end=100",
            suffix="-locked",
        ),
        Entry(
            "mesa",
            "The I-V curve has a branch for each count of running layers, which each add γ/β.",
            "--kind branches --swap-axes",
            sweep="--vary running=0:6:1 --vary gamma=0.5:0.1:-0.05 --carry --set time.end=100",
            suffix="-branches",
        ),
    ],
    "Other fields": [
        Entry(
            "phi4-collision",
            "Two φ⁴ kinks of speed 0.2 part after two bounces. The energy is 1.9244.",
            "--kind u --xlim -20,20",
            pixels=520,
        ),
        Entry(
            "radial-oscillon",
            "The pulson as a line of width 2πx, with the same energy of 84.636.",
            "--kind u --times 0,2,4,200 --xlim 0,15",
            pixels=520,
        ),
        Entry(
            "quench",
            "A double well is switched on over random data, with a work of 1/4 per unit area. "
            "Domains form and coarsen.",
            "--kind u --times -5,11.25,30.75,60",
            pixels=900,
        ),
        Entry(
            "coarsening",
            "Domains grow from a smooth random start. Their walls' length falls about as 1/√t.",
            "--of wall_length --log xy --xlim 4,200",
            pixels=520,
        ),
    ],
}
ENTRIES = [entry for entries in SECTIONS.values() for entry in entries]


def page() -> str:
    parts = [INTRODUCTION]
    for heading, entries in SECTIONS.items():
        parts.append(f"## {heading}\n")
        for entry in entries:
            parts += [] if entry.suffix else [f"### `{entry.name}`\n"]
            parts += [
                f"{entry.text}\\\n`{' && '.join(entry.commands())}`\n",
                f"![{entry.name}{entry.suffix}]({entry.picture})\n",
            ]
    return "\n".join(parts)


def draw(entry: Entry, case: str | None = None) -> None:
    """`case` is the text of a case that is not an example."""
    with tempfile.TemporaryDirectory() as folder:
        if case:
            Path(folder, entry.name).write_text(case, encoding="utf-8")
        run_in(folder, entry.commands())
        keep_small(Path(folder, f"{entry.name}.png"), entry.picture, entry.pixels)


def run_in(folder: str, commands: list[str]) -> None:
    for command in commands:
        arguments = [sys.executable, "-m", *shlex.split(command)]
        subprocess.run(arguments, cwd=folder, check=True, stdout=subprocess.DEVNULL)


def keep_small(source: Path, picture: str, pixels: int) -> None:
    with Image.open(source) as image:
        small = image.convert("RGB")
    small.thumbnail((pixels, pixels), Image.Resampling.LANCZOS)
    palette = small.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3)
    palette.save(DOCS / picture, optimize=True)


def draw_tutorial() -> None:
    text = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    case = re.search(r"```toml\n(.*?)```", text, re.DOTALL)[1]
    options = re.search(r"sgmpi plot \S+ (--kind .*) -o", text)[1]
    draw(Entry("tutorial", "", options), case)


def draw_at_rest() -> None:
    """Run the commands of that page, and keep the pictures that it shows."""
    text = (DOCS / "at-rest.md").read_text(encoding="utf-8")
    case = re.search(r"```toml\n(# (\S+).*?)```", text, re.DOTALL)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, case[2]).write_text(case[1], encoding="utf-8")
        run_in(folder, re.findall(r"(?m)^sgmpi .*", text))
        for name in re.findall(r"\(images/(.*?)\)", text):
            keep_small(Path(folder, name), f"images/{name}", 760)


def draw_kramers() -> None:
    text = (DOCS / "josephson.md").read_text(encoding="utf-8")
    program = re.search(r"```python\n(.*?)```", text, re.DOTALL)[1]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-c", program], cwd=folder, check=True)
        keep_small(Path(folder, "kramers.png"), "images/kramers.png", 640)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    others = {"tutorial": draw_tutorial, "at-rest": draw_at_rest, "kramers": draw_kramers}
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"an example, {', '.join(others)}")
    known = [*(entry.name for entry in ENTRIES if not entry.suffix), *others]
    names = parser.parse_args().names or known
    if unknown := set(names) - set(known):
        parser.error(f"there is no picture {min(unknown)}. Choose from {', '.join(known)}")
    (DOCS / "images").mkdir(exist_ok=True)
    (DOCS / "gallery.md").write_text(page(), encoding="utf-8")
    for entry in ENTRIES:
        if entry.name in names:
            draw(entry)
    for name in others.keys() & names:
        others[name]()


if __name__ == "__main__":
    main()
