"""Train, validate after each epoch, and test the best weights."""

import copy
import itertools
import math
from types import SimpleNamespace

import torch
from torch import nn
from torch.nn.functional import mse_loss
from torch.utils.data import DataLoader, Subset

from .cases import SEED, SEQ_LEN, Case
from .loss import dense_discrepancy
from .models import MODELS
from .windows import SingleWindows, read_splits


def build_model(case: Case) -> nn.Module:
    return MODELS[case.model](SimpleNamespace(seq_len=SEQ_LEN, pred_len=case.pred_len, **case.architecture))


def train_and_test(case: Case, path: str, max_steps: int | None, eval_stride: int) -> tuple[float, float]:
    """The test MSE and MAE."""
    torch.manual_seed(SEED)
    training, validation, test = read_splits(path, case)
    loader = DataLoader(training, case.batch_size, shuffle=True, drop_last=True)
    model = build_model(case)
    optimiser = torch.optim.Adam(model.parameters())
    best_score, best_weights = math.inf, model.state_dict()
    for epoch in range(1, case.train_epochs + 1):
        decay = 0.5 ** (epoch - 1) if case.lradj == "halve" else 0.9 ** max(0, epoch - 4)
        optimiser.param_groups[0]["lr"] = case.learning_rate * decay
        model.train()
        for batch in itertools.islice(loader, max_steps):
            history, marks, label = (part.float() for part in batch)
            forecast = model(history, marks)
            discrepancy = dense_discrepancy(forecast, label, history, case.var_weight)
            optimiser.zero_grad()
            (case.gamma * discrepancy + (1 - case.gamma) * mse_loss(forecast, label)).backward()
            optimiser.step()
        score, _ = mean_errors(model, validation, case.batch_size, eval_stride)
        if score < best_score:
            best_score, best_weights = score, copy.deepcopy(model.state_dict())
    model.load_state_dict(best_weights)
    return mean_errors(model, test, 1, eval_stride)


@torch.no_grad()
def mean_errors(
    model: nn.Module, windows: SingleWindows, batch_size: int, stride: int
) -> tuple[float, float]:
    model.eval()
    chosen, squared, absolute = Subset(windows, range(0, len(windows), stride)), 0.0, 0.0
    for batch in DataLoader(chosen, batch_size):
        history, marks, label = (part.float() for part in batch)
        error = model(history, marks) - label
        squared += len(error) * error.square().mean().item()
        absolute += len(error) * error.abs().mean().item()
    return squared / len(chosen), absolute / len(chosen)
