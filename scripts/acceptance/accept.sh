#!/usr/bin/env bash
# Usage: scripts/acceptance/accept.sh REFERENCE [OUT]
# Processes the reference missions with one set of defaults, and fails if the reference scorer finds a target missed.
# Run it from the top of the checkout. HOPMAP names a binary to use in place of a fresh build.
set -euo pipefail
reference=$1
out=${2:-outputs/accept}
hopmap=${HOPMAP:-target/release/hopmap}
[ -n "${HOPMAP:-}" ] || cargo build --release
missed=()
scoring=()

# accept MISSION PIPELINE TARGETS...
# The scorer takes one core for a minute, so it works while the next mission is processed.
accept() {
    "$hopmap" run "$reference/missions/$1" -o "$out/$1-$2" --pipeline "$2" --force --quiet
    python3 "$reference/tools/score.py" "$reference/truth/$1" "$out/$1-$2" --targets "${@:3}" >"$out/$1-$2.score" 2>&1 &
    scoring+=("$!:$1-$2")
}

# thin MISSION STEP
thin() {
    rm -rf "$out/$1-thin-mission"
    python3 "$reference/tools/derive.py" "$reference/missions/$1" "$out/$1-thin-mission" thin "$2"
    "$hopmap" run "$out/$1-thin-mission" -o "$out/$1-thin" --until align --force --quiet
    python3 "$reference/tools/score.py" "$reference/truth/$1" "$out/$1-thin" --targets thin honest >"$out/$1-thin.score" 2>&1 &
    scoring+=("$!:$1-thin")
}

accept mare default first exact risk honest joined sound keen
accept plateau default first exact risk honest joined sound
accept polar default exact honest joined sound
accept worn default honest sound keen-poor
accept mare quick first
accept plateau quick first
accept loop default loop
accept tumble default tumble sound
accept mars default mars
accept rubble default rubble honest sound
accept powered default powered honest
accept yard default yard honest sound
thin mare 6
thin plateau 6
accept fountain photos photos photos-exact
accept vesta photos photos-exact

for job in "${scoring[@]}"; do
    wait "${job%%:*}" || missed+=("${job#*:}")
    echo "== ${job#*:}"
    cat "$out/${job#*:}.score"
done

python3 -m scripts.acceptance.check_mesh "$out/mare-default" "$reference/missions/mare" "$out/mesh" \
    --truth "$reference/truth/mare" --hopmap "$hopmap" || missed+=(mesh)
python3 -m scripts.acceptance.check_unscored "$reference" "$out" --hopmap "$hopmap" || missed+=(unscored)
python3 -m scripts.acceptance.check_faults "$reference" "$out/faults" --hopmap "$hopmap" || missed+=(faults)
python3 -m scripts.acceptance.check_video "$reference" "$out/video" --hopmap "$hopmap" || missed+=(video)
python3 -m scripts.acceptance.check_inputs "$reference" "$out/inputs" --hopmap "$hopmap" --only info damaged dark ||
    missed+=(inputs)

python3 -m scripts.acceptance.check_routes "$reference" mare="$out/mare-default" mars="$out/mars-default" --hopmap "$hopmap" ||
    missed+=(routes)
python3 -m scripts.studies.ground_study "$reference" "$out/ground" --hopmap "$hopmap" || missed+=(ground)
python3 -m scripts.studies.topo_study "$reference" "$out/topo" --hopmap "$hopmap" || missed+=(topo)

if [ ${#missed[@]} -gt 0 ]; then
    echo "targets missed: ${missed[*]}"
    exit 1
fi
