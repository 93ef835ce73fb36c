flags:
  model: [TimeBridge, PatchTST]
  data: Weather
  seq_len: [96, 192, 336, 720]
  pred_len: [96, 192, 336, 720]
  loss: [DF, DistDF]
quick: {model: PatchTST, data: ETTh1, batch_size: 16, d_model: 16, d_ff: 16, seq_len: [96, 192]}
