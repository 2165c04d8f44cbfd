"""One planted fault."""

from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class Mutant:
    """In `file`, under src/certtm, the one occurrence of `old` becomes `new`. The pytest node `test` must then fail."""

    name: str
    file: str
    old: str
    new: str
    test: str

    def planted(self, package: Path) -> str:
        """The file's text with the fault in it. It raises ValueError if the source has moved on."""
        path = package / self.file
        text = path.read_text(encoding="utf-8") if path.is_file() else ""
        if text.count(self.old) != 1:
            raise ValueError(f"{self.name}: its pattern is in {self.file} {text.count(self.old)} times, not once")
        changed = text.replace(self.old, self.new)
        compile(changed, self.file, "exec")
        return changed
