flags:
  pred_len: [96, 192, 336, 720]
grids:
  - {model: Fredformer, data: [ETTm1, ETTh1], loss: [DF, DistDF]}
  - {model: Fredformer, data: [ETTm1, ETTh1], loss: DistDF, var_weight: 0}
  - {model: Fredformer, data: [ETTm1, ETTh1], loss: DistDF, mean_weight: 0}
  - {model: TimeBridge, data: [ECL, Weather], loss: [DF, DistDF]}
  - {model: TimeBridge, data: [ECL, Weather], loss: DistDF, var_weight: 0}
  - {model: TimeBridge, data: [ECL, Weather], loss: DistDF, mean_weight: 0}
quick: {data: ETTh1, batch_size: 16, d_model: 16, d_ff: 16, cf_dim: 16}
