"""Wrapped convolutions as matrices, which fold into a linear map and need no complex numbers."""

from torch import Tensor


def circulant(taps: Tensor, rows: int | None = None) -> Tensor:
    """[..., n] to [..., rows, n], where row t is `taps` moved t places to the right, wrapping round.

    Copies laid end to end are cut into rows one place short, so the gradient is a plain sum and no scatter.
    """
    length = taps.shape[-1]
    rows, stride = rows or length, 2 * length - 1
    copies = taps.tile(2 * rows)[..., : rows * stride]
    return copies.unflatten(-1, (rows, stride))[..., :length]
