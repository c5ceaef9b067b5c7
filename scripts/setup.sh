#!/usr/bin/env bash
# Makes a virtual environment with MPI, PETSc and gwda_hpc. A second call returns at once.
#
#   GWDA_VENV=DIR     where it goes (default: .venv in the checkout)
#   GWDA_PETSC=WAY    existing, packages or source (default: the first of these that can work)
#   PYTHON=EXE        the interpreter for "existing" and "source" (default: python3)
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${GWDA_VENV:-$root/.venv}
way=${GWDA_PETSC:-auto}
python=${PYTHON:-python3}

say() { echo "setup: $*" >&2; }
fail() { say "$*"; exit 1; }
have() { command -v "$1" >/dev/null; }

may_install_packages() { have apt-get && { [ "$(id -u)" = 0 ] || sudo -n true 2>/dev/null; }; }

install_packages() {
  local missing=() as_root=(env DEBIAN_FRONTEND=noninteractive) package
  for package in "$@"; do
    [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  may_install_packages || fail "cannot install system packages here; ask for: ${missing[*]}"
  [ "$(id -u)" = 0 ] || as_root=(sudo "${as_root[@]}")
  say "installing system packages: ${missing[*]}"
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

has_petsc() { "$1" -c 'import mpi4py, petsc4py' 2>/dev/null; }

make_venv() {
  "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "$python is older than 3.11; name a newer one with PYTHON=..."
  "$python" -m venv "$@" "$venv"
}

# Makes the petsc4py and mpi4py that $python sees visible in the environment.
borrow_petsc() {
  make_venv --system-site-packages
  "$python" -c '
import os, mpi4py, petsc4py
for module in petsc4py, mpi4py:
    print(os.path.dirname(module.__path__[0]))' \
    >"$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/gwda_petsc.pth"
}

use_existing() {
  has_petsc "$python" || fail "$python cannot import petsc4py and mpi4py; load their module first"
  say "using the petsc4py and mpi4py of $(command -v "$python")"
  borrow_petsc
}

use_packages() {
  install_packages python3-petsc4py-real python3-mpi4py openmpi-bin python3-venv python3-dev gcc libc6-dev
  python=/usr/bin/python3
  # Debian keeps petsc4py outside the module path, in a folder for each PETSc version.
  PYTHONPATH=$(printf '%s\n' /usr/lib/petscdir/*/*-real/lib/python3/dist-packages | sort -V | tail -n 1) \
    borrow_petsc
}

build_from_source() {
  if may_install_packages; then install_packages libopenmpi-dev openmpi-bin libopenblas-dev gcc make; fi
  # Without mpicc, PETSc would build without MPI and not say so.
  have mpicc || fail "mpicc is not on the PATH; load an MPI module or install one"
  make_venv
  has_petsc "$venv/bin/python" && return
  say "building PETSc and petsc4py from source (about ten minutes)"
  "$venv/bin/pip" install -q --upgrade setuptools wheel cython numpy mpi4py
  PETSC_CONFIGURE_OPTIONS="--with-fc=0 --with-cxx=0 --with-x=0 ${PETSC_CONFIGURE_OPTIONS:-}" \
    "$venv/bin/pip" install -q petsc
  # petsc4py only wraps: optimizing it takes minutes and gains little.
  CFLAGS="-O0 -g0" "$venv/bin/pip" install -q --no-build-isolation petsc4py
}

fingerprint=$(cd "$root" && pwd && cat scripts/setup.sh pyproject.toml setup.py &&
  find gwda_hpc -name '*.[ch]' | sort | xargs cat)
fingerprint=$(cksum <<<"$fingerprint")
stamp=$venv/gwda-setup
previous_way='' previous_fingerprint=''
[ ! -f "$stamp" ] || read -r previous_way previous_fingerprint <"$stamp"

if [ -n "$previous_way" ]; then
  [ "$way" = auto ] || [ "$way" = "$previous_way" ] ||
    fail "$venv was made with GWDA_PETSC=$previous_way; remove it, or choose another GWDA_VENV"
  way=$previous_way
  if [ "$fingerprint" = "$previous_fingerprint" ] && compgen -G "$root/gwda_hpc/flow/kernels/*.so" >/dev/null; then
    exit 0
  fi
elif [ "$way" = auto ]; then
  if has_petsc "$python"; then
    way=existing
  elif may_install_packages || compgen -G '/usr/lib/petscdir/*/*-real/lib/python3' >/dev/null; then
    way=packages
  else
    way=source
  fi
fi

case $way in
  existing) use_existing ;;
  packages) use_packages ;;
  source) build_from_source ;;
  *) fail "GWDA_PETSC is '$way'; it can be existing, packages or source" ;;
esac

say "installing gwda_hpc, its Python dependencies and the test tools into $venv"
"$venv/bin/pip" install -q -e "${root}[dev]"
echo "$way $fingerprint" >"$stamp"
say "done; '. $venv/bin/activate' puts gwda on the PATH"
