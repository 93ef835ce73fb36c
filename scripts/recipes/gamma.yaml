# The data sets and the values of gamma are our choice.
flags:
  model: [TimeBridge, Fredformer]
  data: [ETTm1, ETTh1, ECL, Weather]
  pred_len: [96, 192, 336, 720]
  loss: [DF, DistDF]
  gamma: [0.001, 0.005, 0.01, 0.05, 0.1, 0.2, 0.5, 1]
quick: {model: TimeBridge, data: ETTh1, batch_size: 16, d_model: 16, d_ff: 16, gamma: [0.01, 0.1, 1]}
