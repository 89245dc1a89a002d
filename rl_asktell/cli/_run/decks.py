"""The input files of an evaluation: templates that are filled in, and files that are copied."""

from __future__ import annotations

import codecs
import math
import os
import shutil
import stat
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from rl_asktell._problem.kinds import Choice, Float, Ordinal, Parameter
from rl_asktell._sheets.text import encoding_of
from rl_asktell.cli._options import UsageError
from rl_asktell.cli._run.formats import formatted
from rl_asktell.cli._run.launcher import LOGS
from rl_asktell.cli._run.rounding import as_written
from rl_asktell.cli._run.template import Template, Values

# A format may round away this share of an option, which then still stands for it, and of a range.
_EXACT, _COARSE = 1e-6, 1e-3
# The shares of its range at which a format is tried: the ends, and some that are not round.
_SHARES = (0.0, 1.0, *(k / math.pi % 1 for k in range(1, 20)))


class Deck:
    """A template file. All but its places is written back byte for byte."""

    def __init__(self, path: str, names: Sequence[str], encoding: str | None = None) -> None:
        self.path = path
        data = Path(path).read_bytes()
        self._mode = stat.S_IMODE(os.stat(path).st_mode) | stat.S_IWUSR
        self._encoding = codecs.lookup(encoding or encoding_of(data)).name.removesuffix("-sig")
        if self._encoding in ("utf-16", "utf-32"):  # so that its byte-order mark stays as it is
            self._encoding += "-be" if data.startswith((codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)) else "-le"
        try:
            text = data.decode(self._encoding, "surrogateescape")
        except UnicodeDecodeError:
            text = "\0"
        if "\0" in text:
            raise ValueError(f"--template {path} is not a text file; --copy takes a file as it is")
        if not text.strip():
            raise ValueError(f"--template {path} is empty")
        self.template = Template(text, names, path)

    def content(self, values: Values) -> bytes:
        return self._encoded(self.template.fill(values))

    def _encoded(self, text: str) -> bytes:
        try:
            return text.encode(self._encoding, "surrogateescape")
        except UnicodeEncodeError as error:
            raise ValueError(
                f"{self.path} is in {self._encoding}, which has no {text[error.start]!r}; "
                "save it as UTF-8, or name its encoding with --encoding"
            ) from None

    def warnings(self, parameters: Mapping[str, Parameter]) -> Iterator[str]:
        """Of what is seldom meant. A UsageError for a place that cannot hold its parameter."""
        for text, (name, _, spec) in self.template.places.items():
            if name not in parameters:
                continue
            place, parameter = f"{self.path}: {{{text}}}", parameters[name]
            try:
                samples = [(value, formatted(value, spec or "")) for value in _samples(parameter)]
                self._encoded("".join(written for _, written in samples))
            except ValueError as error:
                raise UsageError(f"{place}: {error}") from None
            if parameter.when:
                yield f"{place} may be blank; for a 0 there, write {{{name} if {parameter.when} else 0}}"
            for value, written in (each for each in samples if spec and not isinstance(each[0], str)):
                lost = abs(float(as_written(float(value), spec or "")) - float(value))
                rounds = f"{place} rounds {value:.6g} to {written.strip()}"
                if not isinstance(parameter, Float) or parameter.step:
                    if lost > _EXACT * abs(float(value)):
                        raise UsageError(f"{rounds}, which {name} cannot be; give it more digits")
                elif lost > _COARSE * _scale(parameter, float(value)):
                    yield f"{rounds}, so points may repeat; give it more digits, or the parameter a step"
                    break

    def write(self, target: Path, content: bytes) -> None:
        target.unlink(missing_ok=True)  # its copy, which may be read-only
        try:
            target.write_bytes(content)
            target.chmod(self._mode)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(target)) from None


class Inputs:
    """Each file goes into a folder under its own name. A template inside a copied folder keeps its place."""

    def __init__(
        self, templates: Sequence[str], copies: Sequence[str], names: Sequence[str], encoding: str | None
    ) -> None:
        self._copies: dict[Path, Path] = {}
        self._decks: dict[Path, Deck] = {}
        for path in copies:
            os.stat(path)
            source = Path(os.path.abspath(path))
            self._copies[self._claim(Path(source.name), f"--copy {path}")] = source
        for path in templates:
            source = Path(os.path.abspath(path))
            within = [name / source.relative_to(c) for name, c in self._copies.items() if c in source.parents]
            self._decks[self._claim((*within, Path(source.name))[0], f"--template {path}")] = Deck(
                path, names, encoding
            )

    def _claim(self, name: Path, option: str) -> Path:
        if name in self._copies or name in self._decks or str(name) in LOGS:
            raise UsageError(f"{option}: the folder of an evaluation already gets a file named {name}")
        return name

    @property
    def decks(self) -> list[Deck]:
        return list(self._decks.values())

    @property
    def sources(self) -> list[Path]:
        return [*self._copies.values(), *(Path(deck.path) for deck in self._decks.values())]

    def provide(self, path: str) -> bool:
        """Whether the relative `path` leads to one of these files, from the folder of an evaluation."""
        parts = Path(os.path.normpath(path)).parts
        return any(name.parts[:1] == parts[:1] for name in (*self._copies, *self._decks))

    def contents(self, values: Values) -> list[bytes]:
        """The decks for `values`. A ValueError if a value does not fit its format."""
        return [deck.content(values) for deck in self._decks.values()]

    def write(self, folder: Path, contents: Sequence[bytes]) -> None:
        # Links are followed, so that nothing written in the folder can reach the originals.
        for name, source in self._copies.items():
            try:
                if source.is_dir():
                    shutil.copytree(source, folder / name)
                else:
                    shutil.copy2(source, folder / name)
            except shutil.Error as error:
                faults = error.args[0]
                raise OSError(
                    f"cannot copy {source}: {faults[0][2] if isinstance(faults, list) else faults}"
                ) from None
        for (name, deck), content in zip(self._decks.items(), contents, strict=True):
            deck.write(folder / name, content)


def _samples(parameter: Parameter) -> Sequence[float | str]:
    if isinstance(parameter, Choice | Ordinal):
        return [each if isinstance(each, int | float) else str(each) for each in parameter.options]
    low, high = parameter.bounds
    return [parameter.decode(low + share * (high - low)) for share in _SHARES]


def _scale(kind: Float, value: float) -> float:
    return (value * math.log(kind.high / kind.low) if kind.log else kind.high - kind.low) or math.inf
