"""The runs that are compared. Field names are `run.py`'s flags, and values are the published settings."""

from dataclasses import dataclass
from typing import Any, Literal

SEQ_LEN, SEED, RIDGE = 96, 2023, 0.005


@dataclass(frozen=True)
class Case:
    model: str
    data: Literal["ETTh1", "Weather"]
    architecture: dict[str, Any]
    pred_len: int = 96
    train_epochs: int = 1
    batch_size: int = 32
    learning_rate: float = 1e-3
    lradj: Literal["halve", "type3"] = "halve"
    gamma: float = 0.1
    var_weight: float = 0.002


_DLINEAR = {"moving_avg": 25}
_FREDFORMER = {
    "patch_len": 4,
    "stride": 4,
    "d_model": 24,
    "cf_dim": 128,
    "cf_depth": 2,
    "cf_heads": 8,
    "cf_head_dim": 32,
    "cf_mlp": 96,
    "cf_drop": 0.2,
}
_TIMEBRIDGE = {
    "period": 48,
    "num_p": 12,
    "ia_layers": 1,
    "pd_layers": 1,
    "ca_layers": 1,
    "stable_len": 6,
    "d_model": 128,
    "n_heads": 8,
    "d_ff": 128,
    "dropout": 0.0,
    "attn_dropout": 0.15,
}
CASES = {
    "DLinear-96": Case("DLinear", "ETTh1", _DLINEAR, train_epochs=8),
    "DLinear-720": Case("DLinear", "ETTh1", _DLINEAR, pred_len=720, train_epochs=3),
    "Fredformer": Case("Fredformer", "ETTh1", _FREDFORMER, batch_size=128, learning_rate=1e-4, lradj="type3"),
    "TimeBridge": Case("TimeBridge", "Weather", _TIMEBRIDGE, batch_size=64, gamma=0.01, var_weight=0.005),
}
