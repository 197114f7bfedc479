# shellcheck shell=bash disable=SC2034
# For other scripts to source: the commit of the last release, which programs and stored data may rely on.
RELEASE=62fb74f
