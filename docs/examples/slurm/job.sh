#!/bin/sh
#SBATCH --job-name=hls
#SBATCH --time=00:10:00
# One task of a job array. Of the runs in FOLDER/todo.csv it makes every n-th, and adds each result
# to its own file at once, so a task that is killed loses only the run that it was making.
folder=$1

simulate() { # Put your program here. It prints one number.
    awk -v seed="$1" -v a="$2" -v b="$3" 'BEGIN { srand(seed); print a * b + (rand() - 0.5) / 10 }'
}

{
    echo "run,seed,y,message"
    awk -v task="$SLURM_ARRAY_TASK_ID" -v tasks="$SLURM_ARRAY_TASK_COUNT" \
        'NR > 1 && NR % tasks == task' "$folder/todo.csv" |
        while IFS=, read -r run seed a b; do
            if y=$(simulate "$seed" "$a" "$b" </dev/null); then
                echo "$run,$seed,$y,"
            else
                echo "$run,$seed,nan,exit status $?"
            fi
        done
} >"$folder/done-$SLURM_ARRAY_TASK_ID.csv"
