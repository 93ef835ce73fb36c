#!/usr/bin/env bash
# The spread over five seeds.
source "$(dirname "$0")/_paper.sh"
sweep_and_report seeds
