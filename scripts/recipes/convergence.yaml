# The paper names no model or horizon: these are the ones with published DistDF settings.
flags:
  loss: DistDF
  pred_len: 96
  log_discrepancy: 1
grids:
  - {model: Fredformer, data: [ETTm1, ETTh1]}
  - {model: TimeBridge, data: ECL}
quick: {model: DLinear, data: ETTh1, train_epochs: 3}
