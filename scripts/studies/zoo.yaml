# The twelve models with DF
# Each model's preset. DLinear has Time-Series-Library's learning rate.
flags: {data: ETTh1, pred_len: 96}
grids:
  - {model: DLinear, learning_rate: 0.0001}
  - model: [TiDE, TQNet, iTransformer, SCINet, TimeMixer, FreTS, TimeBridge, TimesNet, Fredformer, PatchTST, MICN]
