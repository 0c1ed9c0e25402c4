# Runs independent checks side by side, one for each core. Source it, call `start` for each check, and then `finish`.
logs=$(mktemp -d)
names=()

# start NAME COMMAND...
start() {
    while [ "$(jobs -pr | wc -l)" -ge "$(getconf _NPROCESSORS_ONLN)" ]; do
        wait -n || true
    done
    names+=("$1")
    local log="$logs/${#names[@]}"
    # The inner shell stops at its first failure, and the outer one goes on to note that.
    (
        set +e
        TIMEFORMAT="(%0R s, and %0U s of processor time)"
        time (
            set -e
            "${@:2}"
        )
        echo $? >"$log.status"
    ) >"$log" 2>&1 &
}

# Prints what each check wrote, and fails if any did.
finish() {
    wait
    local index failed=()
    for index in "${!names[@]}"; do
        echo "== ${names[index]}"
        cat "$logs/$((index + 1))"
        [ "$(cat "$logs/$((index + 1)).status")" = 0 ] || failed+=("${names[index]}")
    done
    rm -r "$logs"
    [ ${#failed[@]} = 0 ] || {
        echo "failed: ${failed[*]}"
        return 1
    }
}
