"""Read several recordings in the same way."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any

from cellwarden_tools.errors import UserError
from cellwarden_tools.recordings import mapping as mapping_files
from cellwarden_tools.recordings.options import Options
from cellwarden_tools.recordings.recording import Recording


def each_recording(
    files: list[Path],
    columns: dict[str, str],
    given: dict[str, Any],
    mapping: Path | None,
    save_mapping: Path | None,
    progress: Callable[[], AbstractContextManager[Callable[[float], None]]],
) -> Iterator[Recording]:
    """Each file in turn, closed when the next is asked for. `columns` and what is `given` hold over the mapping."""
    if save_mapping and save_mapping.exists() and not mapping_files.is_a_mapping(save_mapping):
        raise UserError(f"--save-mapping: {save_mapping} exists and is no mapping; give another name")
    saved = mapping_files.load(mapping) if mapping else Options()
    options = replace(saved, columns=saved.columns | columns, **given)
    for place, file in enumerate(files):
        with progress() as show:
            recording = Recording(file, options, show)
        with recording:
            if save_mapping and not place:
                mapping_files.save(recording.mapping(), save_mapping)
            yield recording
