# The paper does not say how many steps a call forecasts: 24 is our choice.
flags:
  model: [TimeBridge, Fredformer]
  data: [ETTm1, Weather]
  pred_len: [96, 192, 336, 720]
  loss: [DF, DistDF]
  rollout_step: 24
quick: {model: TimeBridge, data: ETTh1, batch_size: 16, d_model: 16, d_ff: 16}
