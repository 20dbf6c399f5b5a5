# shellcheck shell=bash
# Gives copies of libEGL names of their own.

need_packages patchelf
