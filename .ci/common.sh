# shellcheck shell=bash
# What the checks in this folder share. They source it.

fail() {
  echo "${0##*/}: FAILED: $*" >&2
  exit 1
}

# take_binary "$@": sets `lockbench` to the full path of a check's only argument.
take_binary() {
  if (($# != 1)) || [[ ! -f $1 || ! -x $1 ]]; then
    echo "usage: $0 LOCKBENCH_BINARY" >&2
    exit 2
  fi
  # shellcheck disable=SC2034
  lockbench=$(realpath -- "$1")
}

# need PACKAGE...: installs those of these Debian packages that are missing.
need() {
  local package missing=()
  for package; do
    [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

failures=0

# same WHAT SEEN WANTED: like `expect` and `says`, it lets the check go on. `verdict` ends it.
same() {
  if [[ $2 == "$3" ]]; then
    echo "ok      $1"
  else
    printf 'FAILED  %s\n  wanted: %s\n  seen:   %s\n' "$1" "$3" "$2"
    failures=$((failures + 1))
  fi
}

# expect WHAT FILE FILTER JSON: jq's FILTER makes exactly JSON of FILE.
expect() {
  local wanted
  wanted=$(jq --null-input --compact-output --sort-keys "$4")
  same "$1" "$(jq --compact-output --sort-keys "$3" "$2" 2>&1)" "$wanted"
}

# says WHAT FILE PATTERN: exactly one line of FILE matches the extended regular expression.
says() {
  local count
  count=$(grep -cE -- "$3" "$2") || true
  same "$1" "$count of /$3/" "1 of /$3/"
  [[ $count == 1 ]] || tail -n 20 "$2" | sed 's/^/  | /' || true
}

# passes WHAT COMMAND...: it exits with 0. What it prints is left in `log`.
passes() {
  local what=$1 status=0
  shift
  timeout --kill-after 5 300 "$@" >log 2>&1 || status=$?
  same "$what" "$status" 0
  ((status == 0)) || tail log
}

verdict() {
  ((failures == 0)) || fail "$failures of its checks"
  echo "${0##*/}: passed in $SECONDS s"
}
