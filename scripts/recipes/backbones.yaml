flags:
  model: [TQNet, TimeBridge, Fredformer, iTransformer, FreTS]
  data: [ETTh1, ETTh2, ETTm1, ETTm2, ECL, Weather]
  pred_len: [96, 192, 336, 720]
  loss: [DF, DistDF]
quick: {data: ETTh1, batch_size: 16, d_model: 16, d_ff: 16, cf_dim: 16}
