"""Operations on single images: resampling, distortion, matting and colour models."""
