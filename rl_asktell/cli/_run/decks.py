"""The input files of an evaluation: templates that are filled in, and files that are copied."""

from __future__ import annotations

import codecs
import os
import shutil
import stat
from collections.abc import Sequence
from pathlib import Path

from rl_asktell._sheets.text import blaming, encoding_of
from rl_asktell.cli._options import UsageError
from rl_asktell.cli._run.launcher import LOGS
from rl_asktell.cli._run.template import Template, Values


class Deck:
    """A template file. All but its places is written back byte for byte."""

    def __init__(self, path: str, names: Sequence[str], encoding: str | None = None) -> None:
        data, self.mode = Path(path).read_bytes(), stat.S_IMODE(os.stat(path).st_mode) | stat.S_IWUSR
        self._encoding = codecs.lookup(encoding_of(data, encoding)).name.removesuffix("-sig")
        if self._encoding in ("utf-16", "utf-32"):  # so that its byte-order mark stays as it is
            self._encoding += "-be" if data.startswith((codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)) else "-le"
        with blaming(f"--template {path}"):
            text = data.decode(self._encoding, "surrogateescape")
        if "\0" in text or not text.strip():
            raise ValueError(f"--template {path} is empty, or not a text file; --copy takes a file as it is")
        self.template = Template(text, names, path)

    def encoded(self, text: str) -> bytes:
        try:
            return text.encode(self._encoding, "surrogateescape")
        except UnicodeEncodeError as error:
            fault = f"{self.template.source} is in {self._encoding}, which has no {text[error.start]!r}"
            raise ValueError(f"{fault}; save it as UTF-8, or name its encoding with --encoding") from None


class Inputs:
    """Each file goes into a folder under its own name. A template inside a copied folder keeps its place."""

    def __init__(
        self, templates: Sequence[str], copies: Sequence[str], names: Sequence[str], encoding: str | None
    ) -> None:
        #: By their paths within the folder: the copies, and then the templates.
        self.sources: dict[Path, Path] = {}
        for path in (*copies, *templates):
            os.stat(path)
            source, is_deck = Path(os.path.abspath(path)), len(self.sources) >= len(copies)
            within = (
                n / source.relative_to(c) for n, c in self.sources.items() if c in source.parents and is_deck
            )
            if (name := next(within, Path(source.name))) in self.sources or str(name) in LOGS:
                raise UsageError(f"{path}: the folder of an evaluation already gets a file named {name}")
            self.sources[name] = source
        self.decks = [Deck(path, names, encoding) for path in templates]

    def provide(self, path: str) -> bool:
        """Whether the relative `path` leads to one of these files, from the folder of an evaluation."""
        return any(name.parts[:1] == Path(os.path.normpath(path)).parts[:1] for name in self.sources)

    def contents(self, values: Values) -> list[bytes]:
        """The decks for `values`. A ValueError if a value does not fit its format."""
        return [deck.encoded(deck.template.fill(values)) for deck in self.decks]

    def write(self, folder: Path, contents: Sequence[bytes]) -> None:
        targets, count = [folder / name for name in self.sources], len(self.sources) - len(self.decks)
        # Links are followed, so that nothing written in the folder can reach the originals.
        for target, source in zip(targets[:count], self.sources.values(), strict=False):
            shutil.copytree(source, target) if source.is_dir() else shutil.copy2(source, target)
        for target, deck, content in zip(targets[count:], self.decks, contents, strict=True):
            target.unlink(missing_ok=True)  # its copy, which may be read-only
            target.write_bytes(content)
            target.chmod(deck.mode)
