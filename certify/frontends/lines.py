"""The lines of a table's file, in blocks."""

import codecs
import io
from collections import deque
from collections.abc import Iterator, Sequence
from typing import BinaryIO

from certify.problem.errors import InputError, TooLarge

BLOCK_CHARACTERS = 1 << 20
LINE_CHARACTERS = 1 << 20


class Lines:
    """The lines of a stream, without their ends. `taken` is the number of the latest."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        head = stream.read(2)
        encoding = "utf-16" if head in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
        # Only a header can suffer from another encoding, so its bytes are kept to be read again.
        decoder = codecs.getincrementaldecoder(encoding)("replace" if encoding == "utf-16" else "surrogateescape")
        self._decoder = io.IncrementalNewlineDecoder(decoder, translate=True)
        self._partial = self._decoder.decode(head)
        self._ready: deque[str] = deque()
        self._ended = False
        self.taken = 0

    def _fill(self) -> bool:
        while not self._ready and not self._ended:
            data = self._stream.read(BLOCK_CHARACTERS)
            self._ended = not data
            text = self._partial + self._decoder.decode(data, final=self._ended)
            if "\0" in text:
                raise InputError("this is not a text file; save it as CSV in UTF-8")
            lines = text.split("\n")
            self._partial = "" if self._ended else lines.pop()
            if len(self._partial) > LINE_CHARACTERS:
                raise TooLarge(f"line {self.taken + 1}: longer than the limit of {LINE_CHARACTERS:,} characters")
            self._ready.extend(lines)
        return bool(self._ready)

    def __iter__(self) -> Iterator[str]:
        while self._fill():
            self.taken += 1
            yield self._ready.popleft()

    def block(self) -> list[str]:
        """The next lines, or none at the end."""
        self._fill()
        lines = list(self._ready)
        self._ready.clear()
        self.taken += len(lines)
        return lines

    def put_back(self, lines: Sequence[str]) -> None:
        self._ready.extendleft(reversed(lines))
        self.taken -= len(lines)
