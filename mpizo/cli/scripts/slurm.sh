#!/bin/bash
# Run mpizo under Slurm, one agent a task, for as many time limits as it takes:
#
#     sbatch --ntasks 16 --time 4:00:00 slurm.sh job.toml --out runs/a
#
# The arguments are those of `mpizo run`. Five minutes before the limit the run writes a checkpoint
# and the job requeues itself. A run that dies is resumed in the same job. See docs/clusters.md for
# the MPIZO_* settings.
#
#SBATCH --job-name=mpizo
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Load modules and activate the Python environment here, unless that was done before sbatch.

set -u
warned='' cancelled='' run=''
trap 'warned=yes; [[ -z $run ]] || kill -USR1 "$run"' USR1
trap 'cancelled=yes' TERM INT

say() { echo "slurm.sh: $1" >&2; }
quit() {
    say "$2"
    exit "$1"
}

[[ -n ${SLURM_JOB_ID-} ]] || quit 2 "Submit this script: sbatch $0 job.toml --out DIR"
python=${MPIZO_PYTHON:-python3}
most=${MPIZO_MAX_REQUEUES:-20}
most_restarts=${MPIZO_MAX_RESTARTS:-5}
requeues=${SLURM_RESTART_COUNT:-0}
whole='^(0|[1-9][0-9]*)$'
[[ $most =~ $whole ]] || quit 2 "MPIZO_MAX_REQUEUES must be a whole number, not $most."
[[ $most_restarts =~ $whole ]] ||
    quit 2 "MPIZO_MAX_RESTARTS must be a whole number, not $most_restarts."
python=$(command -v "$python") || quit 2 "Cannot find Python. Set MPIZO_PYTHON to its path."

out='' previous=''
for argument; do
    case $previous,$argument in
    --out,*) out=$argument ;;
    *,--out=*) out=${argument#--out=} ;;
    *,--overwrite) quit 2 "--overwrite would restart the run at each requeue. Use a new --out." ;;
    esac
    previous=$argument
done
[[ -n $out ]] || quit 2 "Add --out DIR to the arguments; the checkpoints go there."

# There is no #SBATCH line for the tasks, because it would override --nodes with --ntasks-per-node.
tasks=${SLURM_NTASKS-}
if [[ -z $tasks && -n ${!SLURM_NTASKS_PER_*} ]]; then
    IFS=, read -ra groups <<<"$SLURM_TASKS_PER_NODE" # Such as 16(x2),8.
    for group in "${groups[@]}"; do
        [[ $group =~ ^([0-9]+)(\(x([0-9]+)\))?$ ]]
        tasks=$((tasks + BASH_REMATCH[1] * ${BASH_REMATCH[3]:-1}))
    done
elif [[ -z $tasks ]]; then
    tasks=16
    say "Warning: sbatch was given no --ntasks, so $tasks ranks share the cores that the job has."
    export SLURM_OVERCOMMIT=1 OMPI_MCA_rmaps_base_oversubscribe=1
    export PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
fi

if [[ -n ${MPIZO_LAUNCHER-} ]]; then
    read -ra launcher <<<"$MPIZO_LAUNCHER"
elif mpiexec=$(PATH=${python%/*}:$PATH command -v mpiexec); then
    launcher=("$mpiexec" -n "$tasks")
else
    launcher=(srun)
fi

cores=${SLURM_CPUS_PER_TASK:-1}
if [[ " ${launcher[*]} " == *[\ /]srun\ * ]]; then
    # By itself srun outlives a killed rank, and in some versions gives each task one core.
    export SLURM_KILL_BAD_EXIT=${SLURM_KILL_BAD_EXIT:-1} SLURM_NTASKS=$tasks
    ((cores == 1)) || export SRUN_CPUS_PER_TASK=${SRUN_CPUS_PER_TASK:-$cores}
fi
# Open MPI 4 and 5 would bind a rank, with its workers and programs, to one core.
export OMPI_MCA_hwloc_base_binding_policy=${OMPI_MCA_hwloc_base_binding_policy:-none}
export PRTE_MCA_hwloc_default_binding_policy=${PRTE_MCA_hwloc_default_binding_policy:-none}
[[ ${OMP_NUM_THREADS-} =~ ^[1-9][0-9]* ]] && threads=${BASH_REMATCH[0]} || threads=1
((cores / threads < 2)) || export MPIZO_WORKERS=${MPIZO_WORKERS:-$((cores / threads))}

# Prints the step that the checkpoint holds, or failing that its checksum.
step() {
    local read='import numpy, sys; print(numpy.load(sys.argv[1])["shared.run.t"])'
    [[ ! -f $out/checkpoint.npz ]] || "$python" -c "$read" "$out/checkpoint.npz" 2>/dev/null ||
        cksum <"$out/checkpoint.npz"
}
stamp() { stat -c '%i %y' -- "$out/result.json" 2>/dev/null; }
state() { squeue --noheader --jobs "$SLURM_JOB_ID" --format '%A %T' | grep "^$SLURM_JOB_ID "; }

again="Submit the same command to continue."
first=$(step)
latest=$first stalls=0
for ((restarts = 0; ; restarts++)); do
    before=$(stamp)
    # In the background, because bash runs no trap while a command is in the foreground.
    "${launcher[@]}" "$python" -m mpizo.run --resume "$@" </dev/null &
    run=$!
    [[ -z $warned ]] || kill -USR1 "$run"
    until wait "$run"; status=$?; ! kill -0 "$run" 2>/dev/null; do :; done
    run=''

    # Launchers can lose or change the ranks' exit status, so only a new result file is believed.
    # Listing the folder makes NFS drop what it has cached about it.
    ls -- "$out" >/dev/null 2>&1
    died=''
    [[ $(stamp) == "$before" ]] || break
    died="The run wrote no result (launcher status $status)."
    ((status != 2)) || quit 2 "$died"
    [[ -z $cancelled ]] || quit 1 "$died"
    [[ -z $warned ]] || break
    # A start may fail by chance, or a rank die before its first checkpoint, but not thrice running.
    now=$(step)
    [[ $now == "$latest" ]] && stalls=$((stalls + 1)) || stalls=0
    latest=$now
    ((stalls < 3)) || quit 1 "$died That is 3 starts in a row with no progress."
    ((restarts < most_restarts)) || quit 1 "$died MPIZO_MAX_RESTARTS is $most_restarts. $again"
    sleep 1 # For the last ranks to go, and for the signal if the job is being cancelled.
    [[ -z $cancelled && $(state) != *@(COMPLETING|CANCELLED) ]] || quit 1 "$died"
    [[ -z $warned ]] || break
    say "$died Restart $((restarts + 1)) of at most $most_restarts."
done

if [[ -z $died ]]; then
    read_status='import json, sys; print(json.load(open(sys.argv[1], "rb"))["status"])'
    status=$("$python" -c "$read_status" "$out/result.json") || status=1
    ((status != 0)) || exit 0
    ((status == 75)) || quit "$status" "The run failed, so the job is not requeued."
    [[ -n $warned && -z $cancelled ]] || quit 75 "Stopped on request, so not requeued. $again"
    [[ -z $first || $(step) != "$first" ]] ||
        quit 75 "The job made no progress, so not requeued. Raise --time: a step must fit in it."
elif [[ $(step) == "$first" ]]; then
    quit 1 "$died If the warning came during start-up, raise --time."
fi

((requeues < most)) || quit 75 "Unfinished after $requeues requeues (MPIZO_MAX_REQUEUES). $again"
# Slurm would also requeue a cancelled job, and scancel's signal may not have arrived yet.
[[ $(state) == *RUNNING && -z $cancelled ]] || quit 75 "The job is ending, so not requeued. $again"
say "Requeue $((requeues + 1)) of at most $most."
# The plain id of an array's last task stands for the whole array.
job=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}
scontrol requeue "$job" || quit 75 "Slurm refused to requeue the job. $again"
exit 75
