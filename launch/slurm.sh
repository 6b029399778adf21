#!/bin/bash
# Run mpizo under Slurm, one agent a task, for as many time limits as it takes:
#
#     sbatch --ntasks 16 --time 4:00:00 launch/slurm.sh job.toml --out runs/a
#
# The arguments are those of `mpizo run`. Five minutes before the limit the run writes a checkpoint
# and the job requeues itself. See docs/clusters.md for the MPIZO_* settings.
#
#SBATCH --job-name=mpizo
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Load modules and activate the Python environment here, unless that was done before sbatch.

set -u
warned='' cancelled='' run=''
trap 'warned=yes; [[ -z $run ]] || kill -USR1 "$run"' USR1
trap 'cancelled=yes' TERM INT

quit() {
    echo "slurm.sh: $2" >&2
    exit "$1"
}

[[ -n ${SLURM_JOB_ID-} ]] || quit 2 "Submit this script: sbatch $0 job.toml --out DIR"
python=${MPIZO_PYTHON:-python3}
most=${MPIZO_MAX_REQUEUES:-20}
requeues=${SLURM_RESTART_COUNT:-0}
[[ $most =~ ^(0|[1-9][0-9]*)$ ]] || quit 2 "MPIZO_MAX_REQUEUES must be a whole number, not $most."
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

if [[ -n ${MPIZO_LAUNCHER-} ]]; then
    read -ra launcher <<<"$MPIZO_LAUNCHER"
elif mpiexec=$(PATH=${python%/*}:$PATH command -v mpiexec); then
    launcher=("$mpiexec" -n "$SLURM_NTASKS")
else
    launcher=(srun)
fi

stamp() { stat -c '%i %y' -- "$out/result.json" 2>/dev/null; }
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
if [[ $(stamp) == "$before" ]]; then
    early=${warned:+ If the warning came during start-up, raise --time.}
    quit $((status == 2 ? 2 : 1)) "The run wrote no result (launcher status $status).$early"
fi
read_status='import json, sys; print(json.load(open(sys.argv[1], "rb"))["status"])'
status=$("$python" -c "$read_status" "$out/result.json") || status=1
((status != 0)) || exit 0
((status == 75)) || quit "$status" "The run failed, so the job is not requeued."

again="Submit the same command to continue."
[[ -n $warned && -z $cancelled ]] || quit 75 "Stopped on request, so not requeued. $again"
((requeues < most)) || quit 75 "Unfinished after $requeues requeues (MPIZO_MAX_REQUEUES). $again"
# Slurm would also requeue a cancelled job, and scancel's signal may not have arrived yet.
state=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format '%A %T' | grep "^$SLURM_JOB_ID ")
[[ $state == *RUNNING && -z $cancelled ]] || quit 75 "The job is ending, so not requeued. $again"
echo "slurm.sh: Requeue $((requeues + 1)) of at most $most." >&2
# The plain id of an array's last task stands for the whole array.
job=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}
scontrol requeue "$job" || quit 75 "Slurm refused to requeue the job. $again"
exit 75
