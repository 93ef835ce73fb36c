# Rivals beyond ETT and Weather
# Each has its published settings for ETTh1, DLinear our preset, and the best of three learning rates on validation: 0.003, 0.001 and 0.01.
# Where people's week shows, the models with a table of the cycle get the week, as their authors do on ECL and Traffic.
flags:
  data: [Victoria, Turbine, Valencia]
  seq_len: 96
  pred_len: 192
  loss: DF
  seed: 1
  learning_rate: 0.003
grids:
  - {model: DLinear}
  - {model: SparseTSF, period_len: 24, batch_size: 256}
  - {model: CycleNet, data: Victoria, cycle: 336, batch_size: 256}
  - {model: CycleNet, data: Turbine, cycle: 24, batch_size: 256}
  - {model: CycleNet, data: Valencia, cycle: 168, batch_size: 256}
  - {model: TimeEmb, loss: FreDF, gamma: 0.75, data: [Victoria, Valencia], use_day_index: 1, batch_size: 256}
  - {model: TimeEmb, loss: FreDF, gamma: 0.75, data: Turbine, batch_size: 256}
  - {model: TQNet, data: Victoria, cycle: 336, d_model: 512, batch_size: 256, patience: 5}
  - {model: TQNet, data: Turbine, cycle: 24, d_model: 512, batch_size: 256, patience: 5}
  - {model: TQNet, data: Valencia, cycle: 168, d_model: 512, batch_size: 256, patience: 5}
