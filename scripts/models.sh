#!/usr/bin/env bash
# Nine forecasting models, and the best of them with DistDF.
source "$(dirname "$0")/_paper.sh"
sweep_and_report models
