"""What `denoise` tells its caller while it works."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    stage: str
    fraction: float
    """Of the whole run, from 0 to 1."""

    def __str__(self) -> str:
        return f"{self.fraction:4.0%} {self.stage}"


Reporter = Callable[[Progress], object]
"""May be called from any thread."""
