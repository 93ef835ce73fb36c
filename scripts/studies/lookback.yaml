# With a chosen look-back
# Ridge chooses its own on folds before the test split. On Weather each channel has its own weights, as its authors' have.
# PhaseMLP has fixed constants, as in the study `fixed`. Its look-back is the best of 96, 336 and 720 on such folds, by `python -m benchmarks.folds`.
flags: {pred_len: [96, 192, 336, 720], seed: [1, 2, 3]}
grids:
  - {model: Ridge, loss: DF, data: [ETTh1, ETTh2, ETTm1, ETTm2], seed: 1}
  - {model: Ridge, loss: DF, data: Weather, individual: 1, seed: 1}
  - {<<: &fixed {model: PhaseMLP, loss: DualMAE, adapt: 0, squared_weight: 0}, data: ETTh1, seq_len: 336, pred_len: 720, test_horizons: [96, 192, 336]}
  - {<<: *fixed, data: ETTh2, seq_len: 96, pred_len: 720, test_horizons: [96, 192, 336]}
  - {<<: *fixed, data: [ETTm1, ETTm2, Weather], seq_len: 720, pred_len: 720, test_horizons: [96, 192, 336]}
