# One ensemble, and its members
# The equal mean of fine-tuned TTM, and of Ridge and PhaseMLP at their chosen look-backs. The runs are those of
# the studies `pretrained` and `lookback` with seed 1. Past horizon 96, TTM is fed its own forecasts.
flags: {data: [ETTh1, ETTh2, ETTm1, ETTm2, Weather], pred_len: 720, seed: 1}
grids:
  - {model: TTM, finetune: head, loss: DF, seq_len: 512, pred_len: 96}
  - {model: Ridge, loss: DF, data: [ETTh1, ETTh2, ETTm1, ETTm2], pred_len: [96, 192, 336, 720]}
  - {model: Ridge, loss: DF, data: Weather, individual: 1, pred_len: [96, 192, 336, 720]}
  - {<<: &fixed {model: PhaseMLP, loss: DualMAE, adapt: 0, squared_weight: 0}, data: ETTh1, seq_len: 336, test_horizons: [96, 192, 336]}
  - {<<: *fixed, data: ETTh2, seq_len: 96, test_horizons: [96, 192, 336]}
  - {<<: *fixed, data: [ETTm1, ETTm2, Weather], seq_len: 720, test_horizons: [96, 192, 336]}
