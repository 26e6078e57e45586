#!/bin/sh
# Installs or updates zserver in your own folders, and opens it. The steps are the same as on Linux.
exec sh "$(dirname "$0")/linux.sh" "$@"
