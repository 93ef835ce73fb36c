#!/usr/bin/env bash
# Other discrepancies between the joint distributions.
source "$(dirname "$0")/_paper.sh"
sweep_and_report discrepancies
