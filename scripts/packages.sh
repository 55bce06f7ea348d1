# shellcheck shell=bash
# Installing system packages, for the other scripts to source.

say() {
  echo "tamarack: $*" >&2
}

has() {
  command -v "$1" >/dev/null
}

as_root() {
  if [ "$(id -u)" = 0 ]; then
    "$@"
  elif has sudo; then
    sudo "$@"
  else
    say "cannot become root; run this as root, then try again: $*"
    return 1
  fi
}

# Takes Debian's names for the packages, and translates those that differ elsewhere.
install_packages() {
  [ $# -gt 0 ] || return 0
  local names="$*"
  if has apt-get; then
    say "installing system packages with apt-get: $names"
    # One unreachable source fails the update, though the others may have all that is needed.
    as_root apt-get update -qq >&2 || true
    as_root env DEBIAN_FRONTEND=noninteractive \
      apt-get install -y -qq --no-install-recommends "$@" >&2
  elif has dnf; then
    names=${names/g++/gcc-c++}
    names=${names/libclang-dev/clang-devel}
    say "installing system packages with dnf: $names"
    # shellcheck disable=SC2086
    as_root dnf install -y $names >&2
  else
    say "install these, or your system's equivalents, then try again: $names"
    return 1
  fi
}
