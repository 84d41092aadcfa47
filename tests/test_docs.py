"""The commands and snippets of the manual work as they stand, and its links lead somewhere."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, environment, finish

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("pages", ["README docs/josephson docs/units", "docs/tutorial docs/python"])
def test_blocks_run(pages, tmp_path):
    """In order, in one folder, as a reader goes from page to page.

    A TOML block that opens with `# NAME.toml` is saved as that.
    """
    tools, folder = tmp_path / "bin", tmp_path / "work"
    tools.mkdir()
    folder.mkdir()
    (tools / "sgmpi").write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m sgmpi "$@"\n')
    (tools / "sgmpi").chmod(0o755)
    (folder / "run_mpi.sh").symlink_to(ROOT / "run_mpi.sh")
    path = os.pathsep.join([str(tools), str(Path(sys.executable).parent), os.environ["PATH"]])
    ran = 0
    text = "".join((ROOT / f"{page}.md").read_text("utf-8") for page in pages.split())
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "toml" and (name := re.match(r"# (\S+\.toml)", code)):
            (folder / name[1]).write_text(code, "utf-8")
        elif language in ("sh", "python"):
            # The suite does not start itself.
            code = code.replace("./run_mpi.sh test", "./run_mpi.sh test --version")
            process = subprocess.Popen(
                ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code],
                cwd=folder,
                env=environment(PATH=path, SGMPI_ENV=sys.prefix),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
            )
            result = finish(process)
            assert result.returncode == 0, f"{code}\n{result.stdout}"
            ran += 1
    assert ran


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
