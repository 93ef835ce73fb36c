#!/usr/bin/env bash
# Probabilistic forecasts by D3U, its conditioner trained with and without DistDF.
source "$(dirname "$0")/_paper.sh"
sweep_and_report probabilistic
