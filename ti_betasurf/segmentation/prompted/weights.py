"""Where the segmenter's weights are: in the user's folder, or downloaded once."""

import logging
import os
from pathlib import Path

from ti_betasurf.errors import BetasurfError

MODEL, REVISION = "facebook/sam2.1-hiera-tiny", "de431c4043854a71d8101e17995dfe596bf101a5"
FILES = ("config.json", "model.safetensors")
FOLDER_SETTING = "BETASURF_SEGMENTER"

log = logging.getLogger(__name__)


def find_weights() -> Path | None:
    """The folder that holds `FILES`, or None if they cannot be downloaded."""
    if chosen := os.environ.get(FOLDER_SETTING):
        folder = Path(chosen).expanduser()
        if missing := [name for name in FILES if not (folder / name).is_file()]:
            raise BetasurfError(
                f"{folder}: has no {missing[0]}, but {FOLDER_SETTING} names it. Put "
                f"{' and '.join(FILES)} of {MODEL} there, or unset that to have them downloaded."
            )
        return folder
    from huggingface_hub import hf_hub_download, try_to_load_from_cache  # slow to import

    cached = [try_to_load_from_cache(MODEL, name, revision=REVISION) for name in FILES]
    if all(isinstance(path, str) for path in cached):
        return Path(str(cached[0])).parent
    log.warning(f"Downloading the segmenter, {MODEL} (156 MB). That is needed only once.")
    try:
        paths = [hf_hub_download(MODEL, name, revision=REVISION) for name in FILES]
    except Exception as error:  # the hub's client raises its own errors, and its HTTP library's
        log.info("The download failed: %s", error)
        return None
    return Path(paths[0]).parent
