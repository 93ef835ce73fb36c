"""A scratch checkout in Time-Series-Library's style, with an encoder-decoder model."""

from pathlib import Path

FILES = {
    "run.py": """
import argparse
parser = argparse.ArgumentParser()
parser.add_argument('--gate', type=float, default=1)
parser.add_argument('--enc_in', type=int, default=7)
parser.add_argument('--c_out', type=int, default=7)
raise SystemExit('their run.py must not be run')
""",
    "utils/masking.py": """
import torch

def causal_mask(steps):
    return torch.ones(steps, steps, dtype=torch.bool).triu(1)
""",
    "layers/__init__.py": "",
    "layers/Embed.py": """
import torch.nn as nn

class DataEmbedding(nn.Module):
    def __init__(self, channels, width, freq):
        super().__init__()
        self.values = nn.Linear(channels, width)
        self.marks = nn.Linear({'h': 4, 't': 5, 'd': 3}[freq], width)

    def forward(self, x, x_mark):
        return self.values(x) if x_mark is None else self.values(x) + self.marks(x_mark)
""",
    "models/Seq2Seq.py": """
import torch.nn as nn
from layers.Embed import DataEmbedding

class Model(nn.Module):
    def __init__(self, configs):
        super().__init__()
        assert configs.task_name == 'long_term_forecast'
        self.label_len, self.gate = configs.label_len, configs.gate
        self.enc_embedding = DataEmbedding(configs.enc_in, configs.d_model, configs.freq)
        self.dec_embedding = DataEmbedding(configs.dec_in, configs.d_model, configs.freq)
        self.transformer = nn.Transformer(
            configs.d_model, configs.n_heads, 1, configs.d_layers, configs.hidden_sizes[0], batch_first=True
        )
        self.projection = nn.Linear(configs.d_model, configs.c_out)

    def forward(self, x_enc, x_mark_enc, x_dec, x_mark_dec, mask=None):
        from utils.masking import causal_mask

        assert x_dec[:, :self.label_len].equal(x_enc[:, -self.label_len:])
        assert not x_dec[:, self.label_len:].any()
        assert x_mark_dec[:, :self.label_len].equal(x_mark_enc[:, -self.label_len:])
        x_enc.view(-1).mul_(self.gate)
        encoded, decoded = self.enc_embedding(x_enc, x_mark_enc), self.dec_embedding(x_dec, x_mark_dec)
        return self.projection(self.transformer(encoded, decoded, tgt_mask=causal_mask(x_dec.shape[1])))
""",
}
FLAGS = "--d_model 16 --n_heads 2 --hidden_sizes 32 8 --label_len 12 --loss DistDF --learning_rate 0.01"


def write_checkout(root):
    for name, code in FILES.items():
        Path(root, name).parent.mkdir(parents=True, exist_ok=True)
        Path(root, name).write_text(code)
    return Path(root, "models/Seq2Seq.py")
