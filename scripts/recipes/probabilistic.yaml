# The widths are those that D3U publishes for horizon 192.
flags:
  model: SparseVQ
  probabilistic: D3U
  pred_len: [96, 192, 336, 720]
  loss: [DF, DistDF]
grids:
  - {data: ETTm1, d_model: 512, d_model_d: 128}
  - {data: Weather, d_model: 256, d_model_d: 256}
quick: {data: ETTh1, batch_size: 16, d_model: 16, d_model_d: 16, batch_size_d: 16, train_epochs_d: 1,
  samples: 8, DPMsolver_step: 3}
