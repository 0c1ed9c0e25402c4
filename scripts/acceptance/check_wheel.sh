#!/usr/bin/env bash
# Usage: scripts/acceptance/check_wheel.sh [PYTEST_ARGUMENT]...
# Builds the wheel, installs it in a new virtual environment outside the checkout, and tests it there.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
elsewhere=$(mktemp -d)
trap 'rm -rf "$elsewhere"' EXIT
cd "$elsewhere"

python3 -m venv venv
venv/bin/pip wheel --quiet --no-deps --wheel-dir wheels "$checkout"
venv/bin/pip install --quiet wheels/*.whl -r "$checkout/python/tests/requirements.txt"
venv/bin/pytest -q -p no:cacheprovider "$checkout/python/tests" "$@"
