flags:
  model: [TimeBridge, Fredformer]
  data: [ETTm1, ETTh1, ECL, Weather]
  pred_len: [96, 192, 336, 720]
  loss: [DF, DistDF, Time-o1, FreDF, Koopman, DILATE, Soft-DTW]
quick: {model: TimeBridge, data: ETTh1, batch_size: 16, d_model: 16, d_ff: 16}
