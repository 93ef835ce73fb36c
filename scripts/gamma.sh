#!/usr/bin/env bash
# Sensitivity to gamma, the weight of DistDF's term.
source "$(dirname "$0")/_paper.sh"
sweep_and_report gamma
