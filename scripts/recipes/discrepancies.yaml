# The paper has one DistDF column. Here, bound is what its scripts train with and bures is its formula.
flags:
  model: [TimeBridge, Fredformer]
  data: [ETTm1, ETTh1, ECL, Weather]
  pred_len: [96, 192, 336, 720]
  loss: [DF, DistDF]
  discrepancy: [bound, bures, emd, mmd_linear, mmd_rbf, kl]
quick: {model: TimeBridge, data: ETTh1, batch_size: 16, d_model: 16, d_ff: 16}
