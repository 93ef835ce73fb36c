# Recipes to beat the paper
# Two small models are trained under four objectives at their default γ, with `--ema_decay 0.99` and one seed. TQNet is 128
# wide instead of 512. For each run, `tune` takes the better learning rate of 0.001 and 0.004 on the validation split.
# An ensemble is the plain mean of its members' forecasts, and [ensembles.csv](ensembles.csv) has each one's command. The
# tables list every recipe that was tested, by validation MSE over the four horizons. The first is the choice, whatever its
# test error.
flags:
  data: [ETTh1, ETTh2]
  pred_len: [96, 192, 336, 720]
  loss: [DF, DistDF, FreDF, MAE]
  ema_decay: 0.99
  learning_rate: 0.001
  lradj: type3
  train_epochs: 30
  patience: 3
  seed: 1
grids:
  - {model: TiDE, batch_size: 128}
  - {model: TQNet, d_model: 128}
