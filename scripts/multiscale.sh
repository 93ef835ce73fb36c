#!/usr/bin/env bash
# Multi-scale models, each with and without DistDF.
source "$(dirname "$0")/_paper.sh"
sweep_and_report multiscale
