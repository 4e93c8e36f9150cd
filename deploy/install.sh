#!/bin/sh
# Installs or upgrades Shopfloor as a systemd service. It starts nothing, and overwrites no config.
set -eu

usage="usage: install.sh [--no-package] [CELL]

  CELL          make /etc/shopfloor/CELL, with a sample config and plant
  --no-package  leave the installed program as it is

  PREFIX   where the program goes (default: /opt/shopfloor)
  PYTHON   the Python to use, 3.11 or later (default: python3)
  PACKAGE  what pip installs, such as a wheel (default: this source tree)
  DESTDIR  put every file under this folder; needs no root, and makes no user"

here=$(cd "$(dirname "$0")" && pwd)
root=${DESTDIR:-}
prefix=${PREFIX:-/opt/shopfloor}
python=${PYTHON:-python3}
cell=
with_package=yes

fail() {
  printf 'error: %s\n' "$1" >&2
  exit 2
}

has_systemd() {
  [ -z "$root" ] && [ -d /run/systemd/system ]
}

check() {
  case $prefix in
    [!/]* | *[!A-Za-z0-9_./-]*) fail "PREFIX must start with /, and hold no space or odd sign" ;;
  esac
  [ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "run this as root, or set DESTDIR"
  [ -n "$with_package" ] || return 0
  "$python" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
    fail "$python is not Python 3.11 or later with venv; install python3-venv, or set PYTHON"
  if has_systemd && systemctl is-active --quiet 'shopfloor@*'; then
    fail "an upgrade starts from a clean stop; first run: systemctl stop 'shopfloor@*'"
  fi
}

make_user() {
  getent group dialout >/dev/null || groupadd --system dialout
  getent group shopfloor >/dev/null || groupadd --system shopfloor
  getent passwd shopfloor >/dev/null || useradd --system --gid shopfloor --no-create-home \
    --home-dir /var/lib/shopfloor --shell /usr/sbin/nologin shopfloor
}

install_package() {
  "$python" -m venv "$root$prefix"
  "$root$prefix/bin/python" -m pip install --quiet --upgrade "${PACKAGE:-$here/..}"
  # pip wrote the command for where it lies now, which under DESTDIR is not where it will run.
  sed -i "1s|.*|#!$prefix/bin/python|" "$root$prefix/bin/shopfloor"
  mkdir -p "$root/usr/local/bin"
  ln -sf "$prefix/bin/shopfloor" "$root/usr/local/bin/shopfloor"
}

install_units() {
  mkdir -p "$root/etc/systemd/system" "$root/etc/shopfloor"
  for unit in shopfloor@.service shopfloor-emulator@.service; do
    sed "s|/opt/shopfloor|$prefix|" "$here/$unit" >"$root/etc/systemd/system/$unit"
  done
  if has_systemd; then systemctl daemon-reload; fi
}

make_cell() {
  folder=$root/etc/shopfloor/$cell
  if [ -e "$folder" ]; then
    echo "Kept $folder as it is."
    return
  fi
  mkdir -m 0750 "$folder"
  sed "s|/CELL|/$cell|" "$here/config.toml" >"$folder/config.toml"
  cat "$here/../shopfloor/examples/starter/plant.toml" >"$folder/plant.toml"
  [ -n "$root" ] || chgrp -R shopfloor "$folder"
  echo "Edit the files in $folder, then run: systemctl enable --now shopfloor@$cell"
}

for word in "$@"; do
  case $word in
    -h | --help) echo "$usage" && exit ;;
    --no-package) with_package= ;;
    -*) fail "there is no such option; see --help" ;;
    "" | *[!A-Za-z0-9_-]*) fail "name the cell with letters, digits, - and _ only" ;;
    *) if [ -z "$cell" ]; then cell=$word; else fail "name one cell at a time"; fi ;;
  esac
done

umask 022
check
[ -n "$root" ] || make_user
[ -z "$with_package" ] || install_package
install_units
[ -z "$cell" ] || make_cell
