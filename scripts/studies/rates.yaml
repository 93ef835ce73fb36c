# Fredformer with DF at DistDF's learning rates
# The published DistDF settings raise the rate from horizon 192 on. Here DF has those rates too.
flags: {model: Fredformer, data: ETTh1, loss: DF}
grids:
  - {pred_len: [192, 720], learning_rate: 0.0003}
  - {pred_len: 336, learning_rate: 0.0006}
