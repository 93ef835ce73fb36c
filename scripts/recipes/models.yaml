grids:
  - data: [ETTm1, ETTm2, ETTh1, ETTh2, ECL, Traffic, Weather]
    pred_len: &long [96, 192, 336, 720]
    model: &models [TimeBridge, Fredformer, iTransformer, FreTS, TimesNet, MICN, TiDE, PatchTST, DLinear]
    loss: DF
  - {data: [PEMS03, PEMS08], pred_len: &short [12, 24, 36, 48], model: *models, loss: DF}
  - {data: [ETTm1, ETTm2, ETTh1, ETTh2], pred_len: *long, model: Fredformer, loss: DistDF}
  - {data: [ECL, Traffic, Weather], pred_len: *long, model: TimeBridge, loss: DistDF}
  - {data: [PEMS03, PEMS08], pred_len: *short, model: TimeBridge, loss: DistDF}
quick: {data: ETTh1, batch_size: 16, d_model: 16, d_ff: 16, cf_dim: 16}
