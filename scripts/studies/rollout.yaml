# Autoregressive forecasts
# DLinear forecasts 24 steps a call. This is our procedure, not a reproduction of the paper's table.
flags: {model: DLinear, learning_rate: 0.0001, data: ETTm1, rollout_step: 24, pred_len: [96, 720], loss: [DF, DistDF], seed: 1}
