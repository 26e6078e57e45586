#!/bin/sh
# Installs or updates zserver in your own folders, and opens it. macos.command runs this too.
# It only finds a Python for support/launcher.py, which does the rest. docs/install.md is the manual.

launcher="$(dirname "$0")/support/launcher.py"
system="$(uname)"
if [ "$system" = Darwin ]; then
  program="$HOME/Library/Application Support/zserver-program"
else
  program="${XDG_DATA_HOME:-$HOME/.local/share}/zserver-program"
fi
log="$program/install-log.txt"

give_up() {
  [ $# -eq 0 ] || echo "$1" | tee -a "$log" >&2
  # A file manager may give no terminal, or one that closes at the end.
  if [ ! -t 1 ] && [ -n "$DISPLAY$WAYLAND_DISPLAY" ]; then
    xdg-open "$log" >/dev/null 2>&1 &
  elif [ -t 0 ] && [ -t 1 ]; then
    echo "Press Enter to close."
    read -r _
  fi
  exit 1
}

mkdir -p "$program" || give_up "Cannot make the folder $program. Check that the disk is not full."
[ -f "$launcher" ] || give_up "Unpack the whole ZIP file first, and run this from the unpacked folder."

plain_python=""
for name in python3 /opt/homebrew/bin/python3 /usr/local/bin/python3; do
  python="$(command -v "$name")" || continue
  # Without Apple's developer tools, this one only offers to download them.
  [ "$system $python" = "Darwin /usr/bin/python3" ] && ! xcode-select -p >/dev/null 2>&1 && continue
  "$python" -I -c 'import sys; sys.exit(sys.version_info < (3, 8))' 2>/dev/null || continue
  "$python" -I "$launcher" "$program" "$@"
  # 3 says that there is no uv, and no pip to get it with.
  case $? in 0) exit ;; 3) plain_python="$python" && break ;; *) give_up ;; esac
done

if [ -n "$plain_python" ] || ! uv="$(PATH="$PATH:$HOME/.local/bin" command -v uv)"; then
  uv="$program/uv/uv"
  export UV_PYTHON_INSTALL_DIR="$program/python" UV_CACHE_DIR="${UV_CACHE_DIR:-$program/cache}"
fi
if ! "$uv" --version >/dev/null 2>&1; then
  echo "Getting uv, the tool that installs zserver, from its makers."
  address=https://astral.sh/uv/install.sh
  { script="$(curl -fsSL "$address" || wget -qO- "$address")" &&
    printf '%s\n' "$script" | UV_UNMANAGED_INSTALL="$program/uv" sh; } >>"$log" 2>&1
  "$uv" --version >/dev/null 2>&1 ||
    give_up "Could not get uv. Check the internet connection, and try again. The log is $log"
fi

python="$plain_python"
if [ -z "$python" ]; then
  echo "Looking for a Python. If one must be downloaded, that takes a minute."
  python="$(UV_SYSTEM_CERTS=1 UV_NATIVE_TLS=1 "$uv" run --directory "$program" --no-project --managed-python \
    --python 3.13 python -I -c 'import sys; print(sys.executable)' 2>>"$log")" ||
    give_up "Could not get Python. Check the internet connection, and try again. The log is $log"
fi
"$python" -I "$launcher" "$program" "$@" || give_up
