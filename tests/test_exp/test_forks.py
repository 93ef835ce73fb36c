"""A paper's repository trains its own method, or stops and names what is missing. The forks are made up."""

import re
from pathlib import Path

import pytest
import torch
from torch import nn

from distdf.exp import Exp_Long_Term_Forecast
from distdf.exp.errors import UsageError
from distdf.exp.evaluation.summary import introduction
from distdf.exp.inference.trained_run import load_run
from distdf.exp.settings import components
from distdf.exp.settings.flags import read_flags
from distdf.exp.settings.request import Request
from distdf.exp.settings.schedules import rate_and_momentum
from distdf.exp.training.building import unread_options
from distdf.exp.training.forward import context_of

pytestmark = pytest.mark.usefixtures("sales", "no_plots")

FILES = {
    "main_long.py": """
import argparse, torch
from experiments.trainer import Exp
parser = argparse.ArgumentParser()
parser.add_argument('--pred_len', type=int, default=12)
parser.add_argument('--seq_len', type=int, default=24)
parser.add_argument('--learning_rate', type=float, default=0.01)
parser.add_argument('--batch_size', type=int, default=64)
parser.add_argument('--train_epochs', type=int, default=4)
parser.add_argument('--patience', type=int, default=9)
parser.add_argument('--lradj', default='type1')
parser.add_argument('--random_seed', type=int, default=7)
parser.add_argument('--width', type=int, default=0)
parser.add_argument('--order', type=int, default=2)
parser.add_argument('--alpha', type=float, default=0.3)
parser.add_argument('--freeze', type=int, default=1)
parser.add_argument('--noise', type=float, default=0)
args = parser.parse_args()
if args.width == 0:
    args.width = args.seq_len // 8 * args.order
seed = args.random_seed + 1
torch.manual_seed(seed)
open('the runner ran', 'w')
Exp(args).train('setting')
""",
    "experiments/trainer.py": """
from data.factory import data_provider
from utils.tools import adjust_learning_rate
class Exp:
    def _select_criterion(self):
        return nn.MSELoss()
    def train(self, setting):
        loader = data_provider(self.args, 'train')
        optimizer = optim.Adam(self.model.parameters(), lr=self.args.learning_rate)
        criterion = self._select_criterion()
        # before
        for epoch in range(self.args.train_epochs):
            for i, (batch_x, batch_y) in enumerate(loader):
                count += 1
                batch_x = batch_x.float().to(self.device)
                if self.args.noise:
                    batch_x = batch_x + self.args.noise * torch.randn_like(batch_x)
                outputs = self.model(batch_x)
                loss = criterion(outputs[:, -self.args.pred_len + 0:], batch_y)
                loss.backward()
                optimizer.step()
            adjust_learning_rate(optimizer, epoch + 1, self.args)
""",
    "data/factory.py": """
def data_provider(args, flag):
    if flag == 'test':
        drop_last = False
    else:
        drop_last = True
    return DataLoader(Data(args), batch_size=args.batch_size, drop_last=drop_last)
""",
    "utils/tools.py": """
def adjust_learning_rate(optimizer, epoch, args):
    if args.lradj == 'type1':
        rate = args.learning_rate * 0.5 ** (epoch - 1)
    elif args.lradj in ('type3', 'slow'):
        rate = args.learning_rate * 0.8 ** epoch
    for group in optimizer.param_groups:
        group['lr'] = rate
""",
    "model/Net.py": """
import torch
from torch import nn
class Model(nn.Module):
    def __init__(self, configs):
        super().__init__()
        self.alpha = configs.alpha
        self.narrow = nn.Linear(configs.seq_len, configs.width, bias=False)
        self.widen = nn.Linear(configs.width, configs.pred_len, bias=False)
    def forward(self, x):
        return self.widen(self.narrow(x.mT)).mT
""",
}
THEIRS = "--is_training 1 --model_id x --data custom --data_path sales.csv --model Net --model_dir fork"
BRIEF = "--max_steps 2 --train_epochs 1 --eval_stride 9 --quiet"
LOOP, MODEL, RUNNER = "experiments/trainer.py", "model/Net.py", "main_long.py"
METHOD = "from distdf.exp import TrainingMethod\nclass Mine(TrainingMethod):\n    def "


@pytest.fixture(autouse=True)
def fork(in_scratch_folder, monkeypatch):
    monkeypatch.delenv("DISTDF_MODEL_DIR", raising=False)
    for name, code in FILES.items():
        Path("fork", name).parent.mkdir(parents=True, exist_ok=True)
        Path("fork", name).write_text(code)


def edit(name, old, new):
    file = Path("fork", name)
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def flags(more=""):
    return read_flags(f"{THEIRS} {more}".split())


def rates(training):
    return [rate_and_momentum(training, epoch, 0, 1)[0] for epoch in (1, 2, 3, 4)]


def test_a_wrong_number_is_named_before_their_code_meets_it():
    with pytest.raises(UsageError, match="--train_epochs takes a whole number"):
        Request(flags("--train_epochs many"))


def test_the_runner_gives_its_defaults_its_seed_and_what_it_computes():
    config = Request(flags("--order 3")).draft
    training = config.training
    assert (training.seed, training.patience, training.batch_size, training.drop_last) == (8, 9, 64, True)
    assert (config.seq_len, config.pred_len, config.model.width) == (24, 12, 9)
    assert (training.lradj, training.epoch_factors) == ("type1", ())
    given = ("--random_seed 1", "--seed 1", "--seed 1 --random_seed 5")
    assert [Request(flags(own)).draft.training.seed for own in given] == [2, 1, 1]
    assert not Path("the runner ran").exists()


@pytest.mark.parametrize("name", ["type3", "slow"])
def test_their_schedule_holds_whatever_we_mean_by_its_name(name):
    assert rates(Request(flags(f"--lradj {name}")).draft.training) == pytest.approx(
        [0.01, 0.008, 0.0064, 0.00512]
    )
    assert rates(Request(flags("--lradj constant")).draft.training) == [0.01] * 4


def test_a_one_cycle_schedule_that_is_never_stepped_leaves_its_start_behind():
    edit(LOOP, "# before", "scheduler = lr_scheduler.OneCycleLR(optimizer, 0.01, 9, pct_start=0.4)")
    optimizer = torch.optim.Adam([nn.Parameter(torch.ones(1))], 0.01)
    torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.01, 9)
    first = optimizer.param_groups[0]
    training = Request(flags()).draft.training
    assert rate_and_momentum(training, 1, 0, 1) == pytest.approx((first["lr"], first["betas"][0]))
    assert rates(training)[1:] == [0.01, 0.005, 0.0025]
    edit(LOOP, "optimizer.step()", "optimizer.step(); scheduler.step()")
    training = Request(flags()).draft.training
    assert (training.lradj, training.pct_start) == ("TST", 0.4)


@pytest.mark.parametrize(
    ("file", "old", "new", "name"),
    [
        (LOOP, "nn.MSELoss()", "nn.L1Loss()", "loss"),
        (LOOP, "nn.MSELoss()", "Weighted()", "loss"),
        (LOOP, "batch_y)\n", "batch_y) + 0.1 * outputs.std()\n", "loss"),
        (LOOP, "loss = crit", "batch_y = smooth(batch_y); loss = crit", "loss"),
        (LOOP, "outputs = self", "batch_x = mask(batch_x); outputs = self", "inputs"),
        (LOOP, "optim.Adam(", "optim.AdamW(", "optimizer"),
        (LOOP, "lr=self.args.learning_rate", "lr=self.args.learning_rate, weight_decay=1e-5", "optimizer"),
        (LOOP, "lr=self.args.learning_rate", "lr=2 * self.args.learning_rate", "optimizer"),
        (LOOP, "adjust_learning_rate(optimizer, epoch + 1, self.args)", "scheduler.step(loss)", "schedule"),
        (LOOP, "optimizer.step()", "clip_grad_norm_(self.model.parameters(), 1); optimizer.step()", "step"),
        (LOOP, "# before", "self.model.fit_basis(loader)", "step"),
        (LOOP, "def train(self, setting)", "def fit(self, setting)", "loop"),
        (MODEL, "configs.alpha", "configs.alpha or configs.freeze", "freeze"),
        (LOOP, "# before", "self.args.alpha = loader.spread", "alpha"),
        ("data/factory.py", "Data(args)", "Data(share=args.order)", "order"),
        (RUNNER, "args.seq_len // 8 * args.order", "count_in(args.data_path)", "width"),
        (RUNNER, "Exp(args)", "if args.order == 2:\n  Exp(args).train(1)\nelse:\n  Exp(args)", "order"),
    ],
)
def test_any_other_training_stops_by_name(file, old, new, name):
    edit(file, old, new)
    with pytest.raises(UsageError, match=f"--waive {name}\\. "):
        Request(flags())
    Request(flags(f"--waive {name}"))


def test_a_flag_of_their_loop_stops_only_when_it_is_on_and_a_method_takes_it_over():
    Request(flags("--noise 0"))
    with pytest.raises(UsageError, match=r"(?s)inputs: trainer.py, line 17.*training_step.*not read --noise"):
        Request(flags("--noise 0.1"))
    with pytest.raises(UsageError, match="--waive inputs noise"):  # no method of ours is their loop
        Request(flags("--noise 0.1 --method SAM"))
    options = (
        "from dataclasses import dataclass\n@dataclass(frozen=True)\nclass Options:\n    noise: float = 0\n"
    )
    Path("noisy.py").write_text(f"{options}{METHOD}training_step(self, batch, forecast, objective): ...")
    assert Request(flags("--noise 0.1 --method noisy.py")).draft.method.noise == 0.1
    experiment = Exp_Long_Term_Forecast(flags(f"{BRIEF} --noise 0.1 --method noisy.py"))
    assert not any("no effect" in line and "--noise" in line for line in introduction(experiment.context))


def test_any_objective_replaces_theirs_and_shares_no_flag_with_the_model():
    edit(LOOP, "nn.MSELoss()", "nn.L1Loss()")
    edit(RUNNER, "args = parser", "parser.add_argument('--auxi_lambda', default=1)\nargs = parser")
    assert Request(flags("--waive loss")).task.loss == "FreDF"
    assert Request(flags("--auxi_lambda 1 --loss DistDF")).task.loss == "DistDF"
    for given, alphas in (("--alpha 0.6", (0.6, 0.2)), ("--loss_alpha 0.6", (0.3, 0.6))):
        config = Request(flags(f"--loss DBLoss {given}")).draft
        assert (config.model.alpha, config.loss.alpha) == alphas


def given_to(signature):
    """What a `forward` with these parameters gets in a training call, and the batch."""
    edit(
        MODEL,
        "def forward(self, x):",
        f"def forward(self, x, {signature}):\n        self.got = dict(locals())",
    )
    experiment = Exp_Long_Term_Forecast(flags(f"{BRIEF} --label_len 4"))
    batch = next(experiment.splits.train.batches(3))
    experiment.model.train()(batch.history, context_of(batch))
    return experiment.model.network.got, batch


def test_forward_is_called_by_its_signature():
    got, batch = given_to("cycle_index, batch_y_mark, x_mark, target, is_training=False, mask=None, scale=2")
    assert got["cycle_index"].equal(batch.position % 24) and got["x_mark"].equal(batch.history_marks)
    assert got["batch_y_mark"][:, 4:].equal(batch.horizon_marks)
    assert (got["target"], got["is_training"], got["mask"], got["scale"]) == (None, True, None, 2)


@pytest.mark.parametrize(("parameter", "is_unread"), [("cycle_index", False), ("position", True)])
def test_the_cycle_has_an_effect_where_forward_takes_it(parameter, is_unread):
    edit(MODEL, "def forward(self, x):", f"def forward(self, x, {parameter}):")
    model = Exp_Long_Term_Forecast(flags(f"{BRIEF} --cycle 7")).model
    assert ("cycle" in unread_options(model)) == is_unread


def test_an_optional_label_keeps_its_default():
    assert given_to("y=None, a=None, b=None")[0]["y"] is None


def test_a_decoders_input_holds_no_label():
    got, batch = given_to("a, y, c, batch_y=None")
    assert (
        got["y"][:, :4].equal(batch.history[:, -4:]) and not got["y"][:, 4:].any() and got["batch_y"] is None
    )


def test_what_only_their_loop_makes_comes_from_a_wrapper_and_its_run_opens_anywhere(monkeypatch):
    edit(MODEL, "forward(self, x):", "forward(self, x, masks):")
    with pytest.raises(UsageError, match="needs `masks`"):
        Exp_Long_Term_Forecast(flags(BRIEF))
    wrapper = "from model.Net import Model as Net\nclass Model(Net):\n    def forward(self, x):\n"
    Path("Wrapped.py").write_text(f"{wrapper}        return super().forward(x, None)")
    experiment = Exp_Long_Term_Forecast(flags(f"{BRIEF} --model Wrapped.py"))
    experiment.run()
    folder = experiment.folder.results.resolve()
    monkeypatch.chdir("results")
    assert experiment.config.training.seed == 8
    assert load_run(folder).model.network.widen.weight.equal(experiment.model.network.widen.weight)


def test_more_than_a_forecast_stops_unless_a_method_takes_it():
    edit(MODEL, "x.mT)).mT", "x.mT)).mT, self.widen.weight.sum()")
    with pytest.raises(UsageError, match="more than a forecast.*self.model.output"):
        Exp_Long_Term_Forecast(flags(BRIEF)).run()
    step = "training_step(self, batch, forecast, objective):\n        forecast(batch)\n"
    Path("extra.py").write_text(f"{METHOD}{step}        return self.model.output[1]")
    experiment = Exp_Long_Term_Forecast(flags(f"{BRIEF} --method extra.py"))
    before = experiment.model.network.widen.weight.clone()
    experiment.train()
    torch.testing.assert_close(experiment.model.network.widen.weight, before - 2 * 0.01)


class Penalised(nn.Linear):
    def __init__(self):
        super().__init__(24, 12)
        self.idle = nn.Parameter(torch.zeros(()))

    def forward(self, history):
        return super().forward(history.mT).mT

    def penalty(self):
        return self.idle


@pytest.mark.parametrize("is_file", [True, False])
def test_any_model_trains_on_its_penalty(is_file):
    edit(MODEL, "    def forward", "        self.idle = nn.Parameter(torch.zeros(()))\n    def forward")
    edit(MODEL, "    def forward", "    def penalty(self):\n        return self.idle\n    def forward")
    given = {"model": "Net" if is_file else Penalised, "seq_len": 24, "pred_len": 12, "learning_rate": 0.01}
    experiment = Exp_Long_Term_Forecast(flags(BRIEF) | given).train()
    (idle,) = (weight for name, weight in experiment.model.named_parameters() if name.endswith("idle"))
    assert idle.item() == pytest.approx(-0.02, abs=1e-5)


@pytest.mark.parametrize(
    "one", ["torch.ones(1).to('cuda')", "torch.ones(1).cuda()", "torch.ones(1, device='cuda:0')"]
)
def test_a_hard_coded_card_means_the_runs_device(one):
    edit(MODEL, "x.mT", f"x.mT * {one}")
    assert Exp_Long_Term_Forecast(flags(f"{BRIEF} --device cpu")).vali() > 0


@pytest.mark.filterwarnings("ignore:Initializing zero-element")
def test_a_model_with_only_empty_weights_is_refused():
    with pytest.raises(UsageError, match="are empty"):
        Exp_Long_Term_Forecast(flags(f"{BRIEF} --order 0"))


def test_your_file_wins_over_the_zoos_unless_it_is_upstreams_own(tmp_path, monkeypatch):
    file = Path("fork", MODEL).rename("fork/model/DLinear.py").resolve()
    request = Request({"model": "dlinear", "model_dir": "fork"})
    assert request.task.model == str(file) and request.names(request.code())["model"] == "DLinear (own)"
    (tmp_path / "unedited.txt").write_text(f"DLinear {components.code_digest(file)}")
    with monkeypatch.context() as patch:
        patch.setattr(components, "_UNEDITED", tmp_path / "unedited.txt")
        assert Request({"model": "DLinear", "model_dir": "fork"}).task.model == "DLinear"
        edit(LOOP, "nn.MSELoss()", "nn.L1Loss()")
        with pytest.raises(UsageError, match="L1Loss"):  # a paper may change the loop alone
            Request(flags("--model DLinear"))
    stored = Exp_Long_Term_Forecast(read_flags(f"--data_path sales.csv {BRIEF}".split()))
    stored.run()
    folder = stored.folder.results.resolve()
    monkeypatch.chdir("fork")
    assert Request({"model_dir": "none"}).task.model == "DLinear"
    assert type(load_run(folder).model) is type(stored.model)


def test_your_objective_wins_over_ours():
    Path("losses").mkdir()
    Path("losses/huber.py").write_text(
        "def loss(forecast, label):\n    return (forecast - label).abs().max()"
    )
    assert Request({"loss": "Huber"}).task.loss == str(Path("losses/huber.py").resolve())
    assert Request({"loss": "Huber", "model_dir": "none"}).task.loss == "Huber"


def test_the_pages_wrapper_and_method_train():
    page = (Path(__file__).parents[2] / "docs/forks.md").read_text("utf-8")
    for name, code in re.findall(r"```python\n# (\S+)\n(.*?)```", page, re.DOTALL):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(code.replace("models.Net", "model.Net"))
    edit(MODEL, "forward(self, x):", "forward(self, x, hours):\n        assert hours.shape[2] == 1")
    edit(MODEL, "x.mT)).mT", "x.mT)).mT, (0.9, torch.randperm(len(x)))")
    experiment = Exp_Long_Term_Forecast(flags(f"{BRIEF} --model wrapped/Net.py --method mixup.py"))
    assert experiment.run()["status"] == "finished"
