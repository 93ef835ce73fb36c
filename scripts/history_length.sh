#!/usr/bin/env bash
# Longer histories, on Weather.
source "$(dirname "$0")/_paper.sh"
sweep_and_report history_length
