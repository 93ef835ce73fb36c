#!/usr/bin/env bash
# Five models, each with and without DistDF.
source "$(dirname "$0")/_paper.sh"
sweep_and_report backbones
