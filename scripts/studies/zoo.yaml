# The twelve models with DF
# Each model's preset.
flags:
  data: ETTh1
  pred_len: 96
  model: [DLinear, TiDE, TQNet, iTransformer, SCINet, TimeMixer, FreTS, TimeBridge, TimesNet, Fredformer, PatchTST, MICN]
