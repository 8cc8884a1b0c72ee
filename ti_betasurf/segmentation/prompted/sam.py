"""SAM 2.1, by Ravi and others, through transformers."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from transformers import Sam2Config, Sam2Model
from transformers.utils import logging as transformers_logging

from ti_betasurf.errors import BetasurfError
from ti_betasurf.progress import report
from ti_betasurf.segmentation.prompted.prompt import Prompt
from ti_betasurf.threads import MOST_THREADS, SharedContext, core_count

MEAN, DEVIATION = np.array([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]], np.float32)  # ImageNet's
# Where the processor has it, it halves the encoder's time.
HAS_BFLOAT16: bool = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
ENCODER_TYPE = torch.bfloat16 if HAS_BFLOAT16 else torch.float32


@contextmanager
def _fewer_torch_threads() -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(max(1, core_count() // MOST_THREADS))
    try:
        yield
    finally:
        torch.set_num_threads(before)


# Our threads take a picture each, which is quicker than torch's threads sharing one.
cores_for_each_thread = SharedContext(_fewer_torch_threads)


@dataclass(frozen=True, eq=False)
class Proposal:
    """A mask as logits over the whole picture, and the IoU that the model expects of it."""

    logits: np.ndarray
    quality: float

    @property
    def stability(self) -> float:
        """How little the mask depends on the threshold, from 0 to 1."""
        return int(np.sum(self.logits > 1)) / max(1, int(np.sum(self.logits > -1)))

    def at(self, width: int, height: int) -> np.ndarray:
        return cv2.resize(self.logits, (width, height), interpolation=cv2.INTER_CUBIC)


class _NoPositions(torch.nn.Module):
    """Only the tracking of videos reads them, and they take a tenth of the encoder's time."""

    def forward(self, *_: object) -> torch.Tensor:
        return torch.zeros(1, 1, 1, 1)


class Sam:
    """It sees each picture stretched to a square of `side` pixels, a multiple of 32."""

    def __init__(self, folder: Path, side: int) -> None:
        transformers_logging.set_verbosity_error()
        transformers_logging.disable_progress_bar()
        try:
            config: Any = Sam2Config.from_pretrained(folder)
            config.prompt_encoder_config.image_size = side
            config.vision_config.backbone_feature_sizes = [[side // k] * 2 for k in (4, 8, 16)]
            self._model = Sam2Model.from_pretrained(folder, config=config).eval()
        except Exception as error:  # each library that reads a part has errors of its own
            raise BetasurfError(
                f"{folder}: holds no whole SAM 2 model ({error}). Delete the folder, and download "
                "the model again."
            ) from error
        self.side = side
        self._model.vision_encoder.to(ENCODER_TYPE).neck.position_encoding = _NoPositions()

    @torch.inference_mode()
    def encoded(self, codes: np.ndarray) -> list[torch.Tensor]:
        """`codes` are sRGB from 0 to 1."""
        method = cv2.INTER_AREA if min(codes.shape[:2]) > self.side else cv2.INTER_CUBIC
        square = cv2.resize(codes, (self.side, self.side), interpolation=method)
        pixels = torch.from_numpy((square - MEAN) / DEVIATION).permute(2, 0, 1)
        report()
        with torch.autocast("cpu", torch.bfloat16, enabled=HAS_BFLOAT16):
            levels = self._model.get_image_embeddings(pixels[None].to(ENCODER_TYPE))
        return [level.float() for level in levels]

    @torch.inference_mode()
    def proposals(self, encoded: list[torch.Tensor], prompt: Prompt) -> list[Proposal]:
        """Three, as a prompt may mean a part or the whole."""
        corners = np.empty((0, 2)) if prompt.box is None else prompt.box
        points = self.side * np.vstack([corners, prompt.inside, prompt.outside])
        labels = [2, 3][: len(corners)] + [1] * len(prompt.inside) + [0] * len(prompt.outside)
        output = self._model(
            image_embeddings=encoded,
            input_points=torch.tensor(points, dtype=torch.float32)[None, None],
            input_labels=torch.tensor(labels)[None, None],
            multimask_output=True,
        )
        pairs = zip(output.pred_masks[0, 0].numpy(), output.iou_scores[0, 0].tolist(), strict=True)
        return [Proposal(*pair) for pair in pairs]
