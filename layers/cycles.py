"""Reading a learned table [channel, period] from a place in its cycle on."""

import torch
from torch import Tensor


def cycle_from(table: Tensor, place: Tensor, steps: int) -> Tensor:
    """[batch, channel, steps], from `place` [batch, 1 or channel]. Repeating is faster than gathering."""
    return repeated(one_turn(table, place, steps), steps)


def one_turn(table: Tensor, place: Tensor, most_steps: int) -> Tensor:
    channels, period = table.shape
    turn = torch.arange(min(most_steps, period), device=place.device)
    rows = ((place[..., None] + turn) % period).expand(-1, channels, -1)
    return table.expand(place.shape[0], -1, -1).gather(2, rows)


def repeated(turn: Tensor, steps: int) -> Tensor:
    return turn[:, :, None].expand(-1, -1, -(-steps // turn.shape[2]), -1).flatten(2)[..., :steps]
