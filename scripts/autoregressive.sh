#!/usr/bin/env bash
# Forecasts that are fed back to the model.
source "$(dirname "$0")/_paper.sh"
sweep_and_report autoregressive
