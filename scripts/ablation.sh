#!/usr/bin/env bash
# Aligning the means, the covariances, or both.
source "$(dirname "$0")/_paper.sh"
sweep_and_report ablation
