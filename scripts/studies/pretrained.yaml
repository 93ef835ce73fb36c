# Pretrained models
# Each has its default weights and a context of 512. TTM's decoder and head are fine-tuned with its preset; DistDF has γ = 0.01.
# Chronos-2 runs in bfloat16 on the hourly sets. On the others it is scored in float32 on every 97th window, and so is TTM beside it.
flags: {data: [ETTh1, ETTh2, ETTm1, ETTm2, Weather], seq_len: 512, pred_len: 96, seed: 1}
grids:
  - {model: TTM}
  - {model: TTM, finetune: head, loss: DF}
  - {model: TTM, finetune: head, loss: DistDF, gamma: 0.01}
  - {model: Chronos2, use_amp: 1, data: [ETTh1, ETTh2]}
  - {model: Chronos2, data: [ETTm1, ETTm2, Weather], eval_stride: 97}
  - {model: TTM, data: [ETTm1, ETTm2, Weather], eval_stride: 97}
