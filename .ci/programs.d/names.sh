#!/usr/bin/env bash
# Checks the names of sites where that takes more than a C compiler: C++ with its DWARF in each place
# that a build can leave it, and OpenSSL's wrappers.
set -euo pipefail
root=$(realpath "$(dirname "$0")/../..")
# shellcheck source=.ci/common.sh
source "$root/.ci/common.sh"
take_binary "$@"
need jq g++ binutils dwz libssl-dev

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export XDG_CACHE_HOME=$work/cache

cat >bank.cc <<'SOURCE'
#include <mutex>
std::mutex accounts, journal;
volatile long work;
void deposit() { std::lock_guard<std::mutex> held(accounts); work = 1; }
void note() { std::unique_lock<std::mutex> held(journal); work = 2; }
int main() { for (int i = 0; i < 100; i++) deposit(), deposit(), note(); }
SOURCE

# has_sites PROGRAM WHAT [JSON]
has_sites() {
  rm -rf out
  "$lockbench" record --out out -- "./$1" 2>log || cat log
  expect "$2" out/profile.json '[.sites[].site | sub("0x.*"; "")] | sort' \
    "${3:-[\"deposit() (bank.cc:4)\", \"note() (bank.cc:5)\"]}"
}

for level in -O0 -O2; do
  build=(c++ "$level" -fno-inline-functions -g -pthread bank.cc)
  "${build[@]}" -o plain
  has_sites plain "$level: DWARF in the program"
  strip -o stripped plain
  has_sites stripped "$level: stripped, the mutexes stay apart" '["stripped+", "stripped+"]'

  "${build[@]}" -gsplit-dwarf -o split
  has_sites split "$level: a .dwo file"
  # GNU dwp knows no later version.
  "${build[@]}" -gsplit-dwarf -gdwarf-4 -o packed
  dwp -e packed
  rm ./*.dwo
  has_sites packed "$level: a .dwp file"
  rm -rf out
  "$lockbench" record --out out -- ./split 2>log
  expect "$level: with the .dwo lost, the mutexes stay apart" out/profile.json \
    '[.sites[].site | sub(" .*"; "")] | sort' '["deposit()", "note()"]'

  cp plain one
  cp plain two
  dwz -m common.debug one two
  has_sites one "$level: dwz's shared file"
  mkdir -p .debug
  objcopy --only-keep-debug plain .debug/three.debug
  cp .debug/three.debug .debug/four.debug
  dwz -m .debug/common.debug -M common.debug .debug/three.debug .debug/four.debug
  objcopy --strip-all --add-gnu-debuglink=.debug/three.debug plain three
  has_sites three "$level: dwz's shared file, by way of a debug file"
done

cat >digests.c <<'SOURCE'
#include <openssl/evp.h>
#include <openssl/rand.h>
int main(void) {
    unsigned char bytes[64];
    for (int i = 0; i < 2000; i++) RAND_bytes(bytes, 32), EVP_Digest(bytes, 32, bytes, NULL, EVP_sha256(), NULL);
}
SOURCE
cc -O2 digests.c -o digests -lcrypto
"$lockbench" record --out openssl -- ./digests 2>log
expect "OpenSSL's wrappers are no sites" openssl/profile.json \
  '[.sites[].site] | [length > 5, any(test("^CRYPTO_THREAD_(read|write)_lock"))]' '[true, false]'
verdict
