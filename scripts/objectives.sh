#!/usr/bin/env bash
# DistDF against six other training objectives.
source "$(dirname "$0")/_paper.sh"
sweep_and_report objectives
