#!/bin/bash
# Run mpizo under PBS, one agent an MPI process, for as many wall times as it takes:
#
#     qsub -v MPIZO_JOB=job.toml,MPIZO_OUT=runs/a pbs.sh
#
# PBS gives no warning, so the run stops itself before the wall time and the script submits itself
# again. A run that dies is resumed in the same job. Set the resources below, since options given to
# qsub last for one job only. See docs/clusters.md for the MPIZO_* settings.
#
#PBS -N mpizo
#PBS -l select=1:ncpus=16:mpiprocs=16
#PBS -l walltime=04:00:00
#PBS -j oe
#PBS -S /bin/bash

PATH=${PBS_O_PATH:+$PBS_O_PATH:}$PATH
# Load modules here. A Python environment that was active for qsub is on the PATH already.

set -u
cancelled=''
trap 'cancelled=yes' TERM INT

say() { echo "pbs.sh: $1" >&2; }
quit() {
    say "$2"
    exit "$1"
}

[[ -n ${PBS_JOBID-} && -n ${MPIZO_JOB-} && -n ${MPIZO_OUT-} ]] ||
    quit 2 "Submit this script: qsub -v MPIZO_JOB=job.toml,MPIZO_OUT=DIR pbs.sh"
script=$(realpath -- "$0") # PBS's own copy, so later edits do not reach this chain of jobs.
cd -- "$PBS_O_WORKDIR" || exit 2
out=$MPIZO_OUT
python=${MPIZO_PYTHON:-python3}
most=${MPIZO_MAX_REQUEUES:-20}
most_restarts=${MPIZO_MAX_RESTARTS:-5}
margin=${MPIZO_MARGIN:-300}
requeues=${MPIZO_REQUEUES:-0}
[[ $most,$most_restarts,$margin,$requeues, =~ ^((0|[1-9][0-9]*),){4}$ ]] ||
    quit 2 "MPIZO_MAX_REQUEUES, MPIZO_MAX_RESTARTS and MPIZO_MARGIN must be whole numbers."
python=$(command -v "$python") || quit 2 "Cannot find Python. Set MPIZO_PYTHON to its path."

job=$(qstat -f "$PBS_JOBID")
job=${job//$'\n\t'/} # qstat folds long lines.
[[ $job =~ Resource_List.walltime\ =\ ([0-9]+):([0-9]+):([0-9]+) ]] ||
    quit 2 "qstat does not show this job's wall time. Request one, and put qstat on the PATH."
limit=$((10#${BASH_REMATCH[1]} * 3600 + 10#${BASH_REMATCH[2]} * 60 + 10#${BASH_REMATCH[3]}))
deadline=$((limit - margin))
((SECONDS < deadline)) || quit 2 "The wall time must be longer than MPIZO_MARGIN ($margin s)."

if [[ -n ${MPIZO_LAUNCHER-} ]]; then
    read -ra launcher <<<"$MPIZO_LAUNCHER"
else
    mpiexec=$(PATH=${python%/*}:$PATH command -v mpiexec) ||
        quit 2 "Cannot find mpiexec. Load an MPI module in this script, or set MPIZO_LAUNCHER."
    launcher=("$mpiexec" -n "$(grep -c . "$PBS_NODEFILE")")
fi

# Open MPI 4 and 5 would bind a rank, with its workers and programs, to one core.
export OMPI_MCA_hwloc_base_binding_policy=${OMPI_MCA_hwloc_base_binding_policy:-none}
export PRTE_MCA_hwloc_default_binding_policy=${PRTE_MCA_hwloc_default_binding_policy:-none}
# PBS sets NCPUS and OMP_NUM_THREADS to ompthreads, and without that to all of a chunk's cores. So a
# rank's cores are read from the request, where the tightest chunk counts.
cores='' select=''
[[ $job =~ schedselect\ =\ ([^[:space:]]+) || $job =~ List.select\ =\ ([^[:space:]]+) ]] &&
    select=${BASH_REMATCH[1]}
for chunk in ${select//+/ }; do
    [[ $chunk =~ ncpus=([1-9][0-9]*) ]] && share=${BASH_REMATCH[1]} || share=1
    [[ $chunk =~ mpiprocs=([1-9][0-9]*) ]] && share=$((share / BASH_REMATCH[1]))
    [[ -n $cores && $cores -le $share ]] || cores=$share
done
if [[ -z $cores ]]; then # The node file names a host once for each rank.
    here=$(grep -cxF -- "$(head -n 1 "$PBS_NODEFILE")" "$PBS_NODEFILE")
    cores=$((${NCPUS:-1} / (here > 0 ? here : 1)))
fi
if [[ $select != *ompthreads=* && ${OMP_NUM_THREADS:-${NCPUS-}} == "${NCPUS-}" ]]; then
    [[ ${MPIZO_WORKERS-} =~ ^[1-9][0-9]*$ ]] && threads=$((cores / MPIZO_WORKERS)) || threads=1
    export OMP_NUM_THREADS=$((threads > 0 ? threads : 1))
fi
[[ ${OMP_NUM_THREADS-} =~ ^[1-9][0-9]* ]] && threads=${BASH_REMATCH[0]} || threads=1
((cores / threads < 2)) ||
    launcher=(env "MPIZO_WORKERS=${MPIZO_WORKERS:-$((cores / threads))}" "${launcher[@]}")

# Prints the step that the checkpoint holds, or failing that its checksum.
step() {
    local read='import numpy, sys; print(numpy.load(sys.argv[1])["shared.run.t"])'
    [[ ! -f $out/checkpoint.npz ]] || "$python" -c "$read" "$out/checkpoint.npz" 2>/dev/null ||
        cksum <"$out/checkpoint.npz"
}
stamp() { stat -c '%i %y' -- "$out/result.json" 2>/dev/null; }

again="Submit the same command to continue."
first=$(step)
latest=$first stalls=0
for ((restarts = 0; ; restarts++)); do
    before=$(stamp)
    "${launcher[@]}" "$python" -m mpizo.run "$MPIZO_JOB" \
        --out "$out" --resume --max-time $((SECONDS < deadline ? deadline - SECONDS : 1)) </dev/null
    status=$?

    # Launchers can lose or change the ranks' exit status, so only a new result file is believed.
    # Listing the folder makes NFS drop what it has cached about it.
    ls -- "$out" >/dev/null 2>&1
    died=''
    [[ $(stamp) == "$before" ]] || break
    died="The run wrote no result (launcher status $status)."
    ((status != 2)) || quit 2 "$died"
    # A start may fail by chance, or a rank die before its first checkpoint, but not thrice running.
    now=$(step)
    [[ $now == "$latest" ]] && stalls=$((stalls + 1)) || stalls=0
    latest=$now
    ((stalls < 3)) || quit 1 "$died That is 3 starts in a row with no progress."
    ((restarts < most_restarts)) || quit 1 "$died MPIZO_MAX_RESTARTS is $most_restarts. $again"
    sleep 1 # For the last ranks to go, and for the signal if the job is being cancelled.
    [[ -z $cancelled ]] || quit 1 "$died"
    ((SECONDS < deadline)) || break
    say "$died Restart $((restarts + 1)) of at most $most_restarts."
done

if [[ -z $died ]]; then
    read_status='import json, sys; print(json.load(open(sys.argv[1], "rb"))["status"])'
    status=$("$python" -c "$read_status" "$out/result.json") || status=1
    ((status != 0)) || exit 0
    ((status == 75)) || quit "$status" "The run failed, so no further job is submitted."
    # The clock counts whole seconds, so a run may stop in the one before the deadline.
    [[ -z $cancelled && $SECONDS -ge $((deadline - 1)) ]] || quit 75 "Stopped on request. $again"
    [[ -z $first || $(step) != "$first" ]] ||
        quit 75 "The job made no progress, so it is the last. A step must fit in the wall time."
elif [[ $(step) == "$first" ]]; then
    quit 1 "$died The job made no progress, so it is the last."
fi

((requeues < most)) || quit 75 "Unfinished after $requeues requeues (MPIZO_MAX_REQUEUES). $again"
export MPIZO_REQUEUES=$((requeues + 1))
say "Requeue $MPIZO_REQUEUES of at most $most."
# A name without a value takes the one in the environment.
settings=$(IFS=, && echo "${!MPIZO_*}")
qsub -v "$settings" "$script" || quit 75 "qsub refused the next job. $again"
exit 75
