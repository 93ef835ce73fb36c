# Fredformer on ETTh1
# The published settings and seed.
flags: {model: Fredformer, data: ETTh1, pred_len: [96, 192, 336, 720], loss: [DF, DistDF]}
