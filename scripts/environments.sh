# Sourced by the other scripts, from the top of the checkout.

is_new_enough() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; }

find_python() {
  for candidate in python3 python3.13 python3.12 python3.11; do
    if is_new_enough "$candidate"; then echo "$candidate"; return; fi
  done
  echo "anece-sdr needs Python 3.11 or later on the PATH." >&2
  return 1
}

# make_venv FOLDER "PYTHON -m venv FLAGS" REQUIREMENT...: does nothing if it is already up to date.
make_venv() {
  local folder=$1 create=$2 stamp
  shift 2
  stamp=$({ echo "$PWD $create $*"; cat pyproject.toml anece_sdr/_kernels/kernels.c; } | cksum)
  grep -qsxF "$stamp" "$folder/.installed" && return
  echo "Installing into $folder ..." >&2
  if ! $create "$folder"; then
    echo "Could not make a venv. On Debian or Ubuntu: apt-get install python3-venv" >&2
    return 1
  fi
  "$folder/bin/python" -m pip install --quiet --disable-pip-version-check "$@" >&2
  echo "$stamp" >>"$folder/.installed"
}

# Succeeds if the system's Python has GNU Radio, UHD and libiio, after installing them if need be.
have_radio_stack() {
  local packages="gnuradio python3-uhd uhd-host python3-libiio libiio-utils python3-venv" sudo=""
  command -v apt-get >/dev/null || return 1
  if [ "$(dpkg-query -W -f '${db:Status-Status}\n' $packages 2>&1 | sort -u)" != installed ]; then
    [ "$(id -u)" = 0 ] || sudo=sudo
    echo "Installing $packages ..." >&2
    $sudo apt-get update -qq >&2 || true # one broken source should not stop the rest
    $sudo env DEBIAN_FRONTEND=noninteractive \
      apt-get install -y -qq --no-install-recommends $packages >/dev/null || return 1
  fi
  is_new_enough /usr/bin/python3
}

# GNU Radio is only seen by the system's Python, and only works with the numpy it was built for.
make_radio_venv() {
  local major
  major=$(/usr/bin/python3 -s -c 'import numpy; print(numpy.__version__.split(".")[0])')
  make_venv .venv-test "/usr/bin/python3 -m venv --system-site-packages" \
    -e '.[test,pluto,dask,csi,nodes]' "numpy==$major.*"
}
