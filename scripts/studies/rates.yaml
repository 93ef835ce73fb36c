# Fredformer with DF at DistDF's learning rates
# The published DistDF settings raise the rate from horizon 192 on. Here DF has those rates too.
# It runs in bfloat16, as the stored runs that it is set against did.
flags: {model: Fredformer, data: ETTh1, loss: DF, use_amp: 1}
grids:
  - {pred_len: [192, 720], learning_rate: 0.0003}
  - {pred_len: 336, learning_rate: 0.0006}
