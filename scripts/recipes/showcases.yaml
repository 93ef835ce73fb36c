flags:
  model: [TimeBridge, Fredformer]
  loss: [DF, DistDF]
grids:
  - {data: ETTm2, pred_len: 336}
  - {data: ECL, pred_len: 192}
quick: {data: ETTh1, batch_size: 16, d_model: 16, d_ff: 16, cf_dim: 16, pred_len: 96}
