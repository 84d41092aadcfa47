"""The checkpoint: all that the next step depends on, with checksums."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from sgmpi.case import Array, Case, case_from_toml, case_to_toml
from sgmpi.errors import CaseError, OutputError
from sgmpi.machine.parallel import Comm, band, on_root, together
from sgmpi.model.state import Snapshot
from sgmpi.output.digest import combine, partial_digest
from sgmpi.output.files import aside, discard, failing_as, publish, reserve
from sgmpi.output.hdf5 import allocate, create_file, open_to_read, read_string, write_string
from sgmpi.output.layout import Identity, layer_scale, version_of
from sgmpi.output.shared import SharedFile

FORMAT, VERSION = "sgmpi-checkpoint", 2


@dataclass(frozen=True)
class Header:
    run_id: str
    input_digests: Mapping[str, str]
    case: str
    step: int
    budgets: list[tuple[float, ...]]
    """Work, dissipation and any loads' heat, by rank: a sum would change their rounding."""
    field_digests: Mapping[str, str]


def write_checkpoint(
    path: Path,
    comm: Comm,
    case: Case,
    identity: Identity,
    state: Snapshot,
    corner: tuple[int, int],
) -> None:
    """Write aside, sync and rename, so that the one before stays good until then. Collective."""
    fields, step = {**state.fields, **state.history}, state.step
    digests, budgets = (
        _digests(fields, corner, comm),
        comm.allgather(state.budget[: 2 + bool(case.loads)]),
    )

    def create() -> Path:
        header = Header(
            identity.run_id, identity.input_digests, case_to_toml(case), step, budgets, digests
        )
        text = json.dumps(asdict(header))
        with create_file(aside(path)) as file:
            # Strings of fixed length: HDF5 keeps the others in a heap that has no checksum.
            file.attrs.update(format=np.bytes_(FORMAT), format_version=version_of(case))
            file.attrs["header_sha256"] = np.bytes_(_sha256(text))
            write_string(file, "header", text)
            datasets = [allocate(file, name, case.shape, "float64") for name in fields]
            if case.stack:
                layer = layer_scale(file, case)
                for dataset in datasets:
                    dataset.dims[0].attach_scale(layer)
        reserve(aside(path))
        return aside(path)

    try:
        draft = on_root(comm, failing_as(OutputError, path)(create))
        with SharedFile(draft, comm, path) as shared:
            for name, values in fields.items():
                shared.write_block(name, corner, values)
            shared.sync()
        on_root(comm, failing_as(OutputError, path)(lambda: publish(path)))
    except OutputError:
        if comm.rank == 0:
            discard(path)
        raise


class Checkpoint:
    """Opened by one rank for itself. The header is checked now, and the fields as they are read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._damage_reported():
            self._file = open_to_read(path, {FORMAT: VERSION})
            try:
                self._read_header()
            except BaseException:
                self.close()
                raise

    def state(self, block: tuple[slice, slice], comm: Comm) -> Snapshot:
        """This rank's part, once the blocks of all have matched the checksums. Collective."""
        with together(comm), self._damage_reported():
            fields = {name: dataset[(..., *block)] for name, dataset in self.fields.items()}
        digests = _digests(fields, (block[0].start, block[1].start), comm)
        with self._damage_reported():
            for name, digest in digests.items():
                if digest != self.header.field_digests[name]:
                    raise CaseError(f"its {name} does not match its checksum")
        budgets = np.array(self.header.budgets)
        is_alike = len(budgets) == comm.size
        budget = budgets[comm.rank] if is_alike else budgets.sum(axis=0) * (comm.rank == 0)
        own = {name: fields.pop(name) for name in ("u", "v", *self.case.charges)}
        return Snapshot(own, self.header.step, tuple(budget.tolist()), history=fields)

    def verify(self, comm: Comm) -> None:
        """Check the fields against their checksums. Collective."""
        self.state(band(self.case.shape[-2:], comm), comm)

    def close(self) -> None:
        self._file.close()

    def _read_header(self) -> None:
        text = read_string(self._file, "header")
        if _sha256(text).encode() != self._file.attrs["header_sha256"]:
            raise CaseError("its header does not match its checksum")
        self.header = Header(**json.loads(text))
        self.case = case_from_toml(self.header.case, self.path.stem)
        self.fields = {name: self._file[name] for name in self.header.field_digests}

    @contextmanager
    def _damage_reported(self) -> Iterator[None]:
        try:
            with failing_as(CaseError, self.path, "read"):
                yield
        except CaseError as error:
            raise CaseError(
                f"the checkpoint {self.path} is damaged or unusable: {error}. Restore a copy, or "
                "delete it: --resume then steps again from t = 0, and keeps the saved frames"
            ) from None


def _digests(fields: Mapping[str, Array], corner: tuple[int, int], comm: Comm) -> dict[str, str]:
    shares = {name: partial_digest(values, *corner) for name, values in fields.items()}
    return combine(comm.allgather(shares))


def _sha256(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
