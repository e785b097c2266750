#!/bin/sh
# Runs study.toml on Slurm, with a job array for each round. Usage: sh submit.sh [TASKS]
# If it is stopped, `hls tell study.toml round-*/done-*.csv` and start it again.
set -eu
tasks=${1:-4}

while true; do
    hls ask study.toml >todo.csv
    [ "$(wc -l <todo.csv)" -gt 1 ] || break
    folder=$(mktemp -d round-XXXXXX)
    mv todo.csv "$folder"
    # A task that is lost leaves its runs waiting, and the next array makes them. To go on without
    # them instead, call `hls give-up study.toml` after `hls tell`.
    sbatch --wait --array="0-$((tasks - 1))" --output="$folder/%a.log" job.sh "$folder" || true
    if ! grep -qs '^[0-9]' "$folder"/done-*.csv; then
        echo "No run came back. See the logs in $folder." >&2
        exit 1
    fi
    hls tell study.toml "$folder"/done-*.csv
done
