flags:
  model: TimeBridge
  data: [ECL, Weather]
  pred_len: [96, 192, 336, 720]
  seed: [2021, 2022, 2023, 2024, 2025]
  loss: [DF, DistDF]
quick: {data: ETTh1, batch_size: 16, d_model: 16, d_ff: 16, seed: [2021, 2022, 2023]}
