"""OBS: the places at which a model writes values. Their files are read only for a case that asks for them."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gwda_hpc.case.modflow.syntax.blocks import Blocks
from gwda_hpc.case.modflow.syntax.folder import Folder
from gwda_hpc.case.modflow.syntax.lines import Line, Text


class ObservationFile(NamedTuple):
    """An OBS file, as the simulation names it."""

    package: str  # its name; empty for the model's own
    kind: str  # such as "sfr6"
    folder: Path
    name: str

    @property
    def path(self) -> Path:
        return Folder(self.folder).find(self.name, ())

    def lines(self) -> Iterator[Line]:
        """Each has a name, a type, and where it is taken."""
        blocks = Blocks(Text.read(Folder(self.folder), self.path))
        blocks.optional("options")
        for block in blocks.repeated("continuous"):
            yield from block.lines()
        blocks.finish()
