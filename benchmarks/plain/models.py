"""Three models, step by step as their papers give them. Each maps history and its marks to a forecast."""

import copy
import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, gelu, pad, relu


class DLinear(nn.Module):
    def __init__(self, options: Any) -> None:
        super().__init__()
        self.width = options.moving_avg
        self.remainder, self.trend = (nn.Linear(options.seq_len, options.pred_len) for _ in range(2))
        for time_map in (self.remainder, self.trend):
            nn.init.constant_(time_map.weight, 1 / options.seq_len)

    def forward(self, history: Tensor, marks: Tensor) -> Tensor:
        series = history.mT
        trend = avg_pool1d(pad(series, [self.width // 2] * 2, mode="replicate"), self.width, stride=1)
        return (self.remainder(series - trend) + self.trend(trend)).mT


class Attention(nn.Module):
    """Over the tokens of [group, token, feature]."""

    def __init__(self, width: int, heads: int, head_width: int, dropout: float = 0.0) -> None:
        super().__init__()
        self.heads = heads
        self.query, self.key, self.value = (nn.Linear(width, heads * head_width) for _ in range(3))
        self.output = nn.Linear(heads * head_width, width)
        self.drop = nn.Dropout(dropout)

    def forward(self, queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
        queries, keys, values = (
            tokens.unflatten(2, (self.heads, -1)).transpose(1, 2)
            for tokens in (self.query(queries), self.key(keys), self.value(values))
        )
        weights = self.drop((queries @ keys.mT / math.sqrt(keys.shape[-1])).softmax(dim=-1))
        return self.output((weights @ values).transpose(1, 2).flatten(2))


class Block(nn.Module):
    """What every Transformer block has besides its attention."""

    def __init__(self, width: int, hidden: int, dropout: float) -> None:
        super().__init__()
        self.attn_norm, self.ff_norm = nn.LayerNorm(width), nn.LayerNorm(width)
        self.ff_in, self.ff_out = nn.Linear(width, hidden), nn.Linear(hidden, width)
        self.drop = nn.Dropout(dropout)

    def feed_forward(self, tokens: Tensor) -> Tensor:
        return self.drop(self.ff_out(self.drop(gelu(self.ff_in(tokens)))))


class BandBlock(Block):
    def __init__(self, options: Any) -> None:
        super().__init__(options.cf_dim, options.cf_mlp, options.cf_drop)
        self.attn = Attention(options.cf_dim, options.cf_heads, options.cf_head_dim)

    def forward(self, tokens: Tensor) -> Tensor:
        normal = self.attn_norm(tokens)
        tokens = tokens + self.drop(self.attn(normal, normal, normal))
        return tokens + self.feed_forward(self.ff_norm(tokens))


class SpectrumHead(nn.Module):
    def __init__(self, bands: int, width: int, pred_len: int) -> None:
        super().__init__()
        self.select = nn.Linear(width, width)
        self.residual = nn.ModuleList(nn.Linear(bands * width, bands * width) for _ in range(3))
        self.head = nn.Linear(bands * width, pred_len)

    def forward(self, bands: Tensor) -> Tensor:
        features = self.select(bands).transpose(1, 2).flatten(2)
        for residual in self.residual:
            features = features + relu(residual(features))
        return self.head(features)


class Fredformer(nn.Module):
    """With full attention and shared heads."""

    def __init__(self, options: Any) -> None:
        super().__init__()
        self.options = options
        bands, width = (options.seq_len - options.patch_len) // options.stride + 1, 2 * options.d_model
        self.embed = nn.Linear(2 * options.patch_len, options.cf_dim)
        self.drop = nn.Dropout(options.cf_drop)
        self.block = nn.Sequential(*(BandBlock(options) for _ in range(options.cf_depth)))
        self.band_out = nn.Linear(options.cf_dim, width)
        self.real, self.imag = (SpectrumHead(bands, width, options.pred_len) for _ in range(2))
        self.merge = nn.Linear(2 * options.pred_len, options.pred_len)

    def forward(self, history: Tensor, marks: Tensor) -> Tensor:
        mean = history.detach().mean(dim=1, keepdim=True)
        deviation = (history.detach().var(dim=1, keepdim=True, correction=0) + 1e-5).sqrt()
        spectrum = torch.fft.fft(((history - mean) / deviation).mT)
        bands = spectrum.unfold(2, self.options.patch_len, self.options.stride).transpose(1, 2)
        tokens = self.drop(self.embed(torch.cat([bands.real, bands.imag], dim=3).flatten(0, 1)))
        bands = self.band_out(self.drop(self.block(tokens))).unflatten(0, (len(history), -1))
        wave = torch.fft.ifft(torch.complex(self.real(bands), self.imag(bands)))
        return self.merge(torch.cat([wave.real, wave.imag], dim=2)).mT * deviation + mean


class BridgeBlock(Block):
    def __init__(self, options: Any) -> None:
        super().__init__(options.d_model, options.d_ff, options.dropout)
        self.options = options

    def new_attention(self) -> Attention:
        width, heads = self.options.d_model, self.options.n_heads
        return Attention(width, heads, width // heads, self.options.attn_dropout)

    def finish(self, tokens: Tensor) -> Tensor:
        tokens = self.attn_norm(tokens)
        return self.ff_norm(tokens + self.feed_forward(tokens))


class WithinBlock(BridgeBlock):
    def __init__(self, options: Any) -> None:
        super().__init__(options)
        self.attn = self.new_attention()

    def forward(self, tokens: Tensor) -> Tensor:
        width = self.options.stable_len
        drift = avg_pool1d(tokens.detach(), width, stride=1)
        stable = tokens.detach() - pad(drift, (width - 1, 0), mode="replicate")
        return self.finish(tokens + self.drop(self.attn(stable, stable, tokens)))


class ResampleBlock(BridgeBlock):
    def __init__(self, options: Any, count: int) -> None:
        super().__init__(options)
        self.attn = self.new_attention()
        self.pool = nn.Linear(count, options.num_p, bias=False)
        self.refine = nn.Linear(options.num_p + 1, options.num_p, bias=False)

    def forward(self, tokens: Tensor) -> Tensor:
        pooled = self.pool(tokens.mT)
        queries = (pooled + self.refine(torch.cat([pooled, tokens.mT.mean(dim=2, keepdim=True)], dim=2))).mT
        return self.finish(self.attn(queries, tokens, tokens) + self.drop(queries))


class AcrossBlock(BridgeBlock):
    def __init__(self, options: Any) -> None:
        super().__init__(options)
        self.row_attn = self.new_attention()
        self.column_attn = copy.deepcopy(self.row_attn)

    def forward(self, tokens: Tensor) -> Tensor:
        groups, channels, width = tokens.shape
        side = math.ceil(math.sqrt(channels))

        def turned(lines: Tensor) -> Tensor:
            return lines.view(groups, side, side, width).transpose(1, 2).reshape(-1, side, width)

        rows = pad(tokens, (0, 0, 0, side**2 - channels)).reshape(-1, side, width)
        columns = turned(self.row_attn(rows, rows, rows))
        cells = turned(columns + self.column_attn(columns, columns, columns)).view(groups, -1, width)
        return self.finish(tokens + self.drop(cells[:, :channels]))


class TimeBridge(nn.Module):
    """With at least one resampling block."""

    def __init__(self, options: Any) -> None:
        super().__init__()
        self.patches = options.seq_len // options.period
        counts = [self.patches] + [options.num_p] * (options.pd_layers - 1)
        self.embed = nn.Linear(options.seq_len // self.patches, options.d_model, bias=False)
        self.drop = nn.Dropout(options.dropout)
        self.within = nn.Sequential(*(WithinBlock(options) for _ in range(options.ia_layers)))
        self.resample = nn.Sequential(*(ResampleBlock(options, count) for count in counts))
        self.across = nn.Sequential(*(AcrossBlock(options) for _ in range(options.ca_layers)))
        self.head = nn.Linear(options.num_p * options.d_model, options.pred_len, bias=False)

    def forward(self, history: Tensor, marks: Tensor) -> Tensor:
        batch, _, channels = history.shape
        deviation, mean = torch.std_mean(history.detach(), dim=1, keepdim=True)
        series = torch.cat([(history - mean) / (deviation + 1e-5), marks], dim=2).mT
        tokens = self.drop(self.embed(series.flatten(0, 1).unflatten(1, (self.patches, -1))))
        tokens = self.resample(self.within(tokens)).unflatten(0, (batch, -1))
        tokens = self.across(tokens.transpose(1, 2).flatten(0, 1)).unflatten(0, (batch, -1))
        return self.head(tokens.transpose(1, 2)[:, :channels].flatten(2)).mT * deviation + mean


MODELS = {model.__name__: model for model in (DLinear, Fredformer, TimeBridge)}
