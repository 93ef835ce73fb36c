# DistDF added to DualMAE
# PhaseMLP as in the study `fixed`. The discrepancy's weight is the best of three on the validation split of seed 1.
flags:
  model: PhaseMLP
  loss: DualMAE
  adapt: 0
  squared_weight: 0
  distdf_weight: 0.01
  data: [ETTh1, ETTh2, ETTm1, Weather]
  pred_len: 720
  test_horizons: [96, 192, 336]
  seed: [1, 2, 3]
