#!/usr/bin/env bash
# Forecasts of DF and DistDF side by side.
source "$(dirname "$0")/_paper.sh"
sweep_and_report showcases
