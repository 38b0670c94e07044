#!/usr/bin/env bash
# Opens a recording's pprof file in `go tool pprof` and its folded stacks in flamegraph.pl, and holds
# what they show to profile.json. The recording must have lost some time to locks.
set -euo pipefail

if (($# != 1)) || [[ ! -f $1/profile.json ]]; then
  echo "usage: $0 PROFILE_FOLDER" >&2
  exit 2
fi
root=$(realpath "$(dirname "$0")/../..")
# shellcheck source=.ci/common.sh
source "$root/.ci/common.sh"
folder=$(realpath -- "$1")
# Debian ships flamegraph.pl only as a part of this profiler.
need jq golang-go libdevel-nytprof-perl
flamegraph=/usr/share/perl5/Devel/NYTProf/flamegraph.pl

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

total=$(jq '[.blocking[].lost_ns] | add // 0' "$folder/profile.json")
((total > 0)) || fail "$folder/profile.json has no lost time"

# innermost VIEW: the innermost call of each of the view's stacks, with its nanoseconds.
innermost() {
  jq --arg view "$1" '
    def beyond(parts): .lost_ns - ([parts.lost_ns] | add // 0);
    def calls: .site as $site
      | (.stacks[] | {call: (.calls[0] // $site), ns: .lost_ns}), {call: $site, ns: beyond(.stacks[])};
    [.blocking[]
      | if $view == "waiters" then calls
        else (.holders[] | calls), {call: "holder not known", ns: beyond(.holders[])} end
      | select(.ns > 0)]' "$folder/profile.json"
}

# largest: of such calls, the one with the most time in all, as "NS NAME". Ties go by name, as in pprof.
largest() {
  jq --raw-output 'group_by(.call) | map({call: .[0].call, ns: (map(.ns) | add)})
    | sort_by(-.ns, .call)[0] | "\(.ns) \(.call)"'
}

for pair in waiters:delay holders:holder_delay; do
  view=${pair%:*}
  innermost "$view" >calls.json

  go tool pprof -top -nodefraction=0 -unit=ns -sample_index="${pair#*:}" "$folder/lost.pb.gz" \
    >top.txt 2>errors.txt || fail "pprof: $(<errors.txt)"
  same "$view: pprof does not complain" "$(grep -v '^Main binary filename not available' errors.txt)" ""
  says "$view: pprof has all of the lost time" top.txt " of ${total}ns total$"
  same "$view: pprof has the same top function" \
    "$(sed -nE '/flat%/{n; s/^ *([0-9]+)ns( +[^ ]+){4} +/\1 /p}' top.txt)" \
    "$(jq 'map(.call |= sub(" \\((?!via )[^)]*\\)$"; ""))' calls.json | largest)"

  perl "$flamegraph" --countname ns --minwidth 0 "$folder/$view.folded" >flames.svg 2>errors.txt ||
    fail "flamegraph.pl: $(<errors.txt)"
  same "$view: flamegraph.pl takes every line" "$(<errors.txt)" ""
  same "$view: flamegraph.pl has all of the lost time" \
    "$(sed -nE 's/.*<title>all \(([0-9,]+) ns, 100%\).*/\1/p' flames.svg | tr -d ,)" "$total"

  # Reversed, the row above the root has the innermost calls. That row has the second largest y.
  perl "$flamegraph" --reverse --countname ns --minwidth 0 "$folder/$view.folded" >reversed.svg
  sed -nE 's|.*<title>(.*) \(([0-9,]+) ns, [0-9.]+%\)</title><rect x="[^"]*" y="([0-9]+).*|\3\t\2\t\1|p' reversed.svg |
    jq --raw-input --null-input '[inputs | split("\t")] | group_by(.[0] | tonumber)[-2]
      | map({call: (.[2] | gsub("&quot;"; "\"") | gsub("&amp;"; "&")), ns: (.[1] | gsub(","; "") | tonumber)})' >drawn.json
  # lockbench writes a semicolon as a comma, and flamegraph.pl makes angle brackets round.
  same "$view: flamegraph.pl has the same top call" "$(largest <drawn.json)" \
    "$(jq 'map(.call |= (gsub(";"; ",") | gsub("<"; "(") | gsub(">"; ")")))' calls.json | largest)"
done
verdict
