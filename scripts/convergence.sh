#!/usr/bin/env bash
# The discrepancy and the validation errors, epoch by epoch.
source "$(dirname "$0")/_paper.sh"
sweep_and_report convergence
