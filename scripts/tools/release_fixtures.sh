#!/usr/bin/env bash
# Usage: scripts/tools/release_fixtures.sh VERSION
# Writes tests/fixtures/VERSION: a small mission and its output folder, which every later version must open.
# Run it once before a release that changes a format. A released version's fixtures are never written again.
set -euo pipefail
cd "$(dirname "$0")/../.."
fixtures=tests/fixtures/${1:?give the version, such as 0.1}
hopmap=${HOPMAP:-target/release/hopmap}
[ -n "${HOPMAP:-}" ] || cargo build --release
simulated=$(mktemp -d)
trap 'rm -rf "$simulated"' EXIT

"$hopmap" simulate demo -o "$simulated" --set 'hops=[{heading_deg = 0, distance_m = 3}]' --set sensor.fps=5 \
    --set camera.width=200 --set camera.height=150 --set camera.focal_px=130 --set motion.look_down_deg=35 \
    --set hopper.min_hop_m=0.5 --set hopper.max_hop_m=2.5 --set ground.rocks_per_m2=0.5
rm -rf "$fixtures"
mkdir -p "$fixtures"
cp -r "$simulated/mission" "$fixtures/mission"
"$hopmap" run "$fixtures/mission" -o "$fixtures/out" --set tracks.patches=150 --set tracks.descriptors=300 \
    --set dense.references=3 --set project.size_px=100 --set map.cell_m=0.15
find "$fixtures/out" -name '*.lock' -delete
du -sh --apparent-size "$fixtures"
